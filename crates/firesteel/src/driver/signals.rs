//! Ending applications tidily on Ctrl-C or SIGTERM. The process then dies of the signal, as it would have.

use std::sync::{Arc, Once, Weak};

use firesteel_conf::{Conf, keys};
use parking_lot::{Mutex, MutexGuard};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::Driver;

static DRIVERS: Mutex<Vec<Weak<Driver>>> = Mutex::new(Vec::new());

pub(super) fn watch(conf: &Conf, driver: &Arc<Driver>) {
    if !conf.get(&keys::HANDLE_SIGNALS) {
        return;
    }
    let mut drivers = DRIVERS.lock();
    drivers.retain(|driver| driver.strong_count() > 0);
    drivers.push(Arc::downgrade(driver));

    static START: Once = Once::new();
    START.call_once(|| {
        let signals =
            Signals::new([SIGINT, SIGTERM].into_iter().filter(|&signal| has_default_action(signal)));
        let thread = std::thread::Builder::new().name("signals".to_owned());
        if let Err(error) = signals.and_then(|signals| thread.spawn(|| wait(signals))) {
            tracing::warn!("cannot watch for signals: {error}");
        }
    });
}

fn wait(mut signals: Signals) {
    let Some(signal) = signals.forever().next() else { return };
    let drivers = DRIVERS.lock();
    for driver in drivers.iter().filter_map(Weak::upgrade) {
        // Held for good: the user's threads wait on it instead of racing this one to the exit.
        driver.stop_locked(MutexGuard::leak(driver.thread.lock()), true);
    }
    if signal_hook::low_level::emulate_default_handler(signal).is_err() {
        std::process::exit(128 + signal);
    }
}

/// A signal that the program handles or ignores is left to it.
#[allow(unsafe_code)]
fn has_default_action(signal: libc::c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only reports the present one.
    unsafe {
        let mut present: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut present) == 0
            && present.sa_sigaction == libc::SIG_DFL
    }
}
