//! Telling a driver from an executor.

use std::sync::atomic::{AtomicBool, Ordering};

use firesteel_rpc::{ExecutorLaunch, binary};

use crate::{Error, Result, exec};

static INITIALISED: AtomicBool = AtomicBool::new(false);

/// How `firesteel-submit` knows a job from any other program.
static MARK: [u8; 32] = binary::mark();

/// Must be the first call in `main` of a job that runs on a cluster.
///
/// Executors run the same binary as the driver. In an executor this call runs tasks and never returns; in the
/// driver it returns at once. Whatever comes before it happens in every executor too.
pub fn init() {
    std::hint::black_box(&MARK);
    INITIALISED.store(true, Ordering::Relaxed);
    match ExecutorLaunch::from_env() {
        None => {}
        Some(Ok(launch)) => {
            #[cfg(feature = "allocator")]
            crate::allocator::frugal::stay_resident_within(launch.memory_mb, launch.cores);
            firesteel_executor::process::run(&launch, exec::run_task)
        }
        Some(Err(error)) => {
            eprintln!("error: this job and its worker are of different Firesteel versions: {error}");
            std::process::exit(1);
        }
    }
}

/// Whether this process may be the driver of an application.
pub(crate) fn check_driver(on_cluster: bool) -> Result<()> {
    std::hint::black_box(&MARK);
    let is_executor = std::env::var_os(ExecutorLaunch::VARIABLE).is_some();
    if exec::in_task() {
        Err(Error::usage("a task cannot build a Context: only the driver makes datasets and runs jobs"))
    } else if is_executor || (on_cluster && !INITIALISED.load(Ordering::Relaxed)) {
        Err(Error::usage(
            "`firesteel::init()` has not been called. Make it the first line of `main`: executors run this same \
             binary, and that call is where they start",
        ))
    } else {
        Ok(())
    }
}
