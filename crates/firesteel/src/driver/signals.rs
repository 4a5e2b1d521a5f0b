//! Ending applications tidily on Ctrl-C or SIGTERM. The process then dies of the signal, as it would have.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once, Weak};
use std::time::Duration;

use firesteel_conf::{Conf, keys};
use parking_lot::{Mutex, MutexGuard};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::Driver;
use crate::Context;

type Notify = dyn Fn() + Send + Sync;

static DRIVERS: Mutex<Vec<Weak<Driver>>> = Mutex::new(Vec::new());
static DELAYS: Mutex<Vec<Weak<Notify>>> = Mutex::new(Vec::new());
static IS_ENDING: AtomicBool = AtomicBool::new(false);

/// Keeps a signal waiting: see [`Context::delay_shutdown`].
#[must_use = "it delays a shutdown only until it is dropped"]
pub struct ShutdownDelay(Option<Arc<Notify>>);

impl Context {
    /// Has Ctrl-C and SIGTERM call `notify`, on another thread, and wait with ending the application until the result
    /// is dropped. That drop then never returns, since the process dies of the signal. A second signal does not wait.
    ///
    /// ```
    /// # use std::sync::{Arc, atomic::{AtomicBool, Ordering}};
    /// # let sc = firesteel::Context::builder().build()?;
    /// let is_wanted = Arc::new(AtomicBool::new(true));
    /// let flag = is_wanted.clone();
    /// let _delay = sc.delay_shutdown(move || flag.store(false, Ordering::Relaxed));
    /// for _ in (0..3).take_while(|_| is_wanted.load(Ordering::Relaxed)) {
    ///     sc.range(0..10).count()?; // a round that has begun is finished
    /// }
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn delay_shutdown(&self, notify: impl Fn() + Send + Sync + 'static) -> ShutdownDelay {
        let (notify, mut delays): (Arc<Notify>, _) = (Arc::new(notify), DELAYS.lock());
        delays.retain(|delay| delay.strong_count() > 0);
        delays.push(Arc::downgrade(&notify));
        ShutdownDelay(Some(notify))
    }
}

impl Drop for ShutdownDelay {
    fn drop(&mut self) {
        self.0 = None;
        while IS_ENDING.load(Ordering::SeqCst) {
            std::thread::park();
        }
    }
}

impl fmt::Debug for ShutdownDelay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShutdownDelay").finish_non_exhaustive()
    }
}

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
    IS_ENDING.store(true, Ordering::SeqCst);
    let delays = std::mem::take(&mut *DELAYS.lock());
    delays.iter().filter_map(Weak::upgrade).for_each(|notify| notify());
    while delays.iter().any(|delay| delay.strong_count() > 0) && signals.pending().next().is_none() {
        std::thread::sleep(Duration::from_millis(5));
    }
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
