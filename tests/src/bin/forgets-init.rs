//! A job whose author has forgotten `firesteel::init()`.

fn main() -> firesteel::Result<()> {
    let sc = firesteel::Context::builder().build()?;
    println!("{}", sc.parallelize(0..3).count()?);
    Ok(())
}
