//! What tasks have added to accumulators, on its way from the driver's thread to the user's.

use std::collections::{BTreeMap, HashMap};
use std::sync::Weak;

use bytes::Bytes;
use parking_lot::Mutex;

use crate::Result;
use crate::shared::Tally;

#[derive(Default)]
pub(crate) struct Accumulators {
    received: Mutex<Vec<(u32, Bytes)>>,
    totals: Mutex<HashMap<u32, Weak<dyn Tally>>>,
}

impl Accumulators {
    pub(crate) fn register(&self, id: u32, total: Weak<dyn Tally>) {
        let mut totals = self.totals.lock();
        if totals.len() == totals.capacity() {
            totals.retain(|_, total| total.strong_count() > 0);
        }
        totals.insert(id, total);
    }

    pub(super) fn receive(&self, updates: BTreeMap<u32, Bytes>) {
        self.received.lock().extend(updates);
    }

    /// Runs the user's code, so it is for the thread that waited for a job. When it returns, everything received
    /// before has been merged, by this thread or another.
    pub(super) fn merge(&self) -> Result<()> {
        let totals = self.totals.lock();
        let received = std::mem::take(&mut *self.received.lock());
        let merge = |(id, update): &(u32, Bytes)| {
            totals.get(id).and_then(Weak::upgrade).map_or(Ok(()), |total| total.merge(update))
        };
        received.iter().map(merge).fold(Ok(()), Result::and)
    }
}
