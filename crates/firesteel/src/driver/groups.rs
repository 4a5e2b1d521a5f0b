//! Which group the jobs of a thread belong to.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::Driver;
use super::event_loop::Input;

/// One call of `JobGroup::run`.
pub(crate) struct Scope {
    pub(super) group: String,
    pub(super) description: Option<String>,
    pub(super) pool: Option<String>,
    cancelled: AtomicBool,
}

impl Scope {
    pub(crate) fn new(group: String, description: Option<String>, pool: Option<String>) -> Self {
        Self { group, description, pool, cancelled: AtomicBool::new(false) }
    }

    pub(super) fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::SeqCst)
    }
}

thread_local! {
    /// Innermost last, of any context.
    static ENTERED: RefCell<Vec<Arc<Scope>>> = const { RefCell::new(Vec::new()) };
}

/// The scopes of one context that are open on any thread.
#[derive(Default)]
pub(super) struct Scopes(Mutex<Vec<Weak<Scope>>>);

struct Exit;

impl Drop for Exit {
    fn drop(&mut self) {
        ENTERED.with_borrow_mut(Vec::pop);
    }
}

impl Driver {
    pub(crate) fn within<R>(&self, scope: Scope, work: impl FnOnce() -> R) -> R {
        let scope = Arc::new(scope);
        let mut open = self.scopes.0.lock();
        open.retain(|scope| scope.strong_count() > 0);
        open.push(Arc::downgrade(&scope));
        drop(open);
        ENTERED.with_borrow_mut(|entered| entered.push(scope));
        let _exit = Exit;
        work()
    }

    /// Those of this context that the thread is in, innermost last.
    pub(super) fn current_scopes(&self) -> Vec<Arc<Scope>> {
        let is_ours =
            |scope: &&Arc<Scope>| self.scopes.0.lock().iter().any(|open| open.as_ptr() == Arc::as_ptr(scope));
        ENTERED.with_borrow(|entered| entered.iter().filter(is_ours).cloned().collect())
    }

    /// Cancels one group, or every job. An open scope stays cancelled, so that an action of several jobs cannot slip
    /// through between two of them.
    pub(crate) fn cancel(&self, group: Option<&str>) {
        for scope in self.scopes.0.lock().iter().filter_map(Weak::upgrade) {
            if group.is_none_or(|group| group == scope.group) {
                scope.cancelled.store(true, Ordering::SeqCst);
            }
        }
        self.send(Input::CancelScopes { and_all_others: group.is_none() });
    }
}
