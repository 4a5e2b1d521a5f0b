//! Turning a panic in a task into an error that says where it happened.

use std::any::Any;
use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use super::{Env, in_task};
use crate::{Error, ErrorKind, Result};

/// A message that holds a whole huge record is cut to this length.
const MAX_MESSAGE_BYTES: usize = 16 << 10;

thread_local! {
    /// The hook sees the location; only the payload reaches `catch_unwind`.
    static LAST_PANIC: Cell<Option<String>> = const { Cell::new(None) };
}

pub(super) fn catch<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    install_hook();
    LAST_PANIC.set(None);
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let report = LAST_PANIC.take().unwrap_or_else(|| format!("panicked: {}", message(&*payload)));
        Err(Error::new(ErrorKind::Task, report))
    })
}

/// Fails the task from a place that cannot return an error. Unwinding stops the user's code at once, so that
/// it never takes part of a partition for the whole.
pub(crate) fn abort_task(error: Error) -> ! {
    let message = error.to_string();
    if let Some(env) = Env::current() {
        env.record_failure(error);
    }
    panic::resume_unwind(Box::new(message))
}

/// Panics outside tasks still go to the hook that was there before.
fn install_hook() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            // Where a panic ends the process, its output is all that will be left of it.
            if !in_task() || cfg!(panic = "abort") {
                return previous(info);
            }
            let place = info.location().map(|location| format!(" at {location}")).unwrap_or_default();
            let mut report = format!("panicked{place}: {}", message(info.payload()));
            let backtrace = Backtrace::capture();
            if backtrace.status() == BacktraceStatus::Captured {
                report += &format!("\n{backtrace}");
            }
            LAST_PANIC.set(Some(report));
        }));
    });
}

fn message(payload: &(dyn Any + Send)) -> &str {
    let text = payload
        .downcast_ref::<&str>()
        .copied()
        .or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    text.map_or("(no message)", |text| &text[..text.floor_char_boundary(MAX_MESSAGE_BYTES)])
}
