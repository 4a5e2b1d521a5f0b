//! Whether a term still holds.

use std::sync::Arc;

use tokio::sync::watch;

/// Once it has ended, nothing revives it. Clones share it.
#[derive(Clone)]
pub(crate) struct Lease(Arc<watch::Sender<bool>>);

impl Lease {
    pub(crate) fn indefinite() -> Self {
        Self(Arc::new(watch::Sender::new(true)))
    }

    pub(crate) fn is_held(&self) -> bool {
        *self.0.borrow()
    }

    pub(crate) fn end(&self) {
        self.0.send_replace(false);
    }

    pub(crate) async fn ended(&self) {
        let _ = self.0.subscribe().wait_for(|held| !held).await;
    }
}
