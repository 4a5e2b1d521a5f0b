//! What tasks have added to accumulators, on its way from the driver's thread to the user's.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Weak;

use bytes::Bytes;
use firesteel_history as history;
use parking_lot::Mutex;

use crate::Result;
use crate::plan::Site;
use crate::shared::Tally;

struct Total {
    value: Weak<dyn Tally>,
    site: Site,
    name: String,
}

#[derive(Default)]
pub(crate) struct Accumulators {
    received: Mutex<Vec<(u32, Bytes)>>,
    totals: Mutex<HashMap<u32, Total>>,
}

impl Accumulators {
    pub(crate) fn register(&self, id: u32, site: Site, value: Weak<dyn Tally>) {
        let mut totals = self.totals.lock();
        if totals.len() == totals.capacity() {
            totals.retain(|_, total| total.value.strong_count() > 0);
        }
        totals.insert(id, Total { value, site, name: String::new() });
    }

    pub(crate) fn rename(&self, id: u32, name: String) {
        if let Some(total) = self.totals.lock().get_mut(&id) {
            total.name = name;
        }
    }

    pub(super) fn receive(&self, updates: BTreeMap<u32, Bytes>) {
        self.received.lock().extend(updates);
    }

    /// Runs the user's code, so it is for the thread that waited for a job. When it returns, everything received
    /// before has been merged, by this thread or another. `report` gets those that have changed, if any has.
    pub(super) fn merge(&self, report: impl FnOnce(Vec<history::Accumulator>)) -> Result<()> {
        let totals = self.totals.lock();
        let received = std::mem::take(&mut *self.received.lock());
        let merge = |(id, update): &(u32, Bytes)| {
            totals.get(id).and_then(|total| total.value.upgrade()).map_or(Ok(()), |total| total.merge(update))
        };
        let outcome = received.iter().map(merge).fold(Ok(()), Result::and);
        let describe = |id| {
            let Total { value, site, name } = totals.get(&id)?;
            Some(history::Accumulator {
                id,
                name: name.clone(),
                site: Some((*site).into()),
                value: value.upgrade()?.show(),
            })
        };
        if !received.is_empty() {
            report(
                BTreeSet::from_iter(received.iter().map(|&(id, _)| id))
                    .into_iter()
                    .filter_map(describe)
                    .collect(),
            );
        }
        outcome
    }
}
