//! Whether a term still holds.

use std::sync::Arc;
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use tokio::sync::watch;

/// The time since boot. Unlike `Instant`, it also counts while the host is suspended, as ZooKeeper's clock does.
pub(crate) fn now() -> Duration {
    clock_gettime(ClockId::Boottime).try_into().unwrap_or(Duration::MAX)
}

/// Holds until a time on the clock of [`now`], and once that has passed nothing revives it. Clones share it.
///
/// The clock is always read under the channel's lock, so a renewal cannot slip in after someone has seen a lapse.
#[derive(Clone)]
pub(crate) struct Lease(Arc<watch::Sender<Duration>>);

impl Lease {
    pub(crate) fn until(expiry: Duration) -> Self {
        Self(Arc::new(watch::Sender::new(expiry)))
    }

    pub(crate) fn indefinite() -> Self {
        Self::until(Duration::MAX)
    }

    pub(crate) fn is_held(&self) -> bool {
        !self.remaining().is_zero()
    }

    /// Whether it ran out, as opposed to being ended.
    pub(crate) fn has_lapsed(&self) -> bool {
        !self.is_held() && !self.0.borrow().is_zero()
    }

    pub(crate) fn renew(&self, until: Duration) {
        self.0.send_modify(|expiry| {
            if now() < *expiry {
                *expiry = until;
            }
        });
    }

    pub(crate) fn end(&self) {
        self.0.send_replace(Duration::ZERO);
    }

    pub(crate) async fn ended(&self) {
        let mut changes = self.0.subscribe();
        while self.is_held() {
            let _ = tokio::time::timeout(self.remaining(), changes.changed()).await;
        }
    }

    fn remaining(&self) -> Duration {
        let expiry = self.0.borrow();
        expiry.saturating_sub(now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn nothing_revives_a_lease_that_has_lapsed_or_ended() {
        let (lapsed, ended) = (Lease::until(now() + Duration::from_millis(5)), Lease::indefinite());
        assert!(ended.is_held());
        tokio::join!(lapsed.ended(), ended.ended(), async { ended.end() });
        for lease in [lapsed, ended] {
            lease.renew(Duration::MAX);
            assert!(!lease.is_held());
        }
    }
}
