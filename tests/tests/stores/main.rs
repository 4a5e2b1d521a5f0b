//! Input, output and checkpoints on local disks, a real HDFS and an S3 server, each with a real cluster.

#![allow(clippy::panic, clippy::unwrap_used)]

mod everywhere;
mod particular;
mod place;

use std::env;
use std::net::TcpListener;
use std::process::ExitCode;
use std::sync::{Arc, OnceLock};

use firesteel::prelude::*;
use firesteel::{Output, Result};
use libtest_mimic::{Arguments, Trial};

use place::{Kind, Place};

type Test = (&'static str, fn(&Place) -> Result<()>);

fn main() -> Result<ExitCode> {
    firesteel::init();
    if let [_, job, out, argument] = &env::args().collect::<Vec<_>>()[..]
        && job.starts_with("job:")
    {
        return run_job(job, out, argument).map(|()| ExitCode::SUCCESS);
    }
    let _decoy = confine_to_loopback()?;
    let stores = [
        ("local", Kind::Local, particular::LOCAL),
        ("hdfs", Kind::Hdfs, particular::HDFS),
        ("s3", Kind::S3, particular::S3),
    ];
    let mut trials = Vec::new();
    for (store, kind, particular) in stores {
        let place = Arc::new(OnceLock::new());
        for &(name, test) in everywhere::TESTS.iter().chain(particular) {
            let name = name.rsplit("::").next().unwrap_or(name);
            let place = place.clone();
            let files = move || [everywhere::files(), particular::files(kind)].concat();
            let run = move || Ok(test(place.get_or_init(|| Place::start(kind, files())))?);
            trials.push(Trial::test(format!("{store}::{name}"), run));
        }
    }
    Ok(libtest_mimic::run(&Arguments::from_args(), trials).exit_code())
}

/// Gives this process and its workers wrong keys and a wrong endpoint of our own. An executor that missed its
/// driver's settings then fails, and asks neither Amazon nor a metadata service.
#[allow(unsafe_code)]
fn confine_to_loopback() -> Result<TcpListener> {
    let decoy = TcpListener::bind("127.0.0.1:0")?;
    let no_proxy = format!("127.0.0.1,{}", env::var("no_proxy").or(env::var("NO_PROXY")).unwrap_or_default());
    let is_theirs = |name: &str| name.starts_with("AWS_") || name.starts_with("HADOOP_");
    // SAFETY: there is no other thread yet.
    unsafe {
        for (name, _) in env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_theirs)) {
            env::remove_var(name);
        }
        env::set_var("AWS_ENDPOINT_URL", format!("http://{}", decoy.local_addr()?));
        env::set_var("AWS_ACCESS_KEY_ID", "wrong-key-id");
        env::set_var("AWS_SECRET_ACCESS_KEY", "wrong-secret");
        env::set_var("NO_PROXY", &no_proxy);
        env::set_var("no_proxy", &no_proxy);
    }
    Ok(decoy)
}

/// For the tests that need a driver in a process of its own. Both jobs overwrite `out`.
fn run_job(job: &str, out: &str, argument: &str) -> Result<()> {
    let sc = Context::builder().build()?;
    let numbers = match job {
        "job:count-to" => sc.range(0..argument.parse()?).with_partitions(2),
        // The last task makes the file `argument`, and never ends.
        _ => sc.range(0..3).with_partitions(3).map_with(argument.to_owned(), |reached, n| {
            if n == 2 {
                std::fs::write(reached, "").unwrap();
                loop {
                    std::thread::park();
                }
            }
            n
        }),
    };
    numbers.save_as_text_file(Output::new(out).with_overwrite())
}

fn owned(files: &[(&str, &str)]) -> Vec<(String, String)> {
    files.iter().map(|&(name, content)| (name.to_owned(), content.to_owned())).collect()
}

/// In order of name.
#[track_caller]
fn assert_holds(place: &Place, dir: &str, files: &[(&str, &str)]) {
    assert_eq!(Vec::from_iter(place.contents(dir)), owned(files));
}
