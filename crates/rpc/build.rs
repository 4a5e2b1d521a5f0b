//! Compiles the protocol files with protox, so that no `protoc` is needed.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let files =
        protox::compile(["master.proto", "status.proto", "driver.proto", "history.proto"], ["proto"])?;
    // The master stores these two as JSON, so their names are a stored format.
    let serde = "#[derive(serde::Serialize, serde::Deserialize)]";
    tonic_prost_build::configure()
        .bytes(".")
        .btree_map(".")
        .type_attribute("DriverDescription", format!("{serde} #[serde(default)]"))
        .type_attribute("DriverState", format!(r#"{serde} #[serde(rename_all = "UPPERCASE")]"#))
        .compile_fds(files)?;
    Ok(())
}
