//! The master dying, and another taking over with its records or without.

use std::collections::BTreeMap;
use std::time::Duration;

use firesteel_master::{Cluster, Record, pause_before_leading};

use crate::grants::Grants;
use crate::network::{Happening, Stream};
use crate::scenario::TIMEOUT;
use crate::world::{Peer, World};
use crate::{driver, worker};

impl World {
    pub(crate) fn crash_master(&mut self) {
        // An application that has no id yet would start over under another, which the models cannot tell apart.
        if self.master.is_none() || self.drivers.iter().any(|driver| driver.is_registering()) {
            return;
        }
        self.net.note("master crashed");
        (self.master, self.grants) = (None, Grants::default());
        for (link, peer) in std::mem::take(&mut self.peers) {
            self.net.cut(Stream::FromMaster(link));
            let news = match peer {
                Peer::Worker(index) => Happening::Worker(index, worker::Input::Closed(link)),
                Peer::Driver(index) => Happening::Driver(index, driver::Input::MasterLost(link)),
            };
            self.net.after(10..3000, news);
        }
        let downtime = if self.net.rng.u32(..4) == 0 { 0..2 * TIMEOUT.as_millis() as u64 } else { 0..2000 };
        let mut downtime = self.net.rng.u64(downtime);
        if self.store.as_ref().is_none_or(BTreeMap::is_empty) {
            let started = self.now().wall + Duration::from_millis(downtime);
            downtime += pause_before_leading(started).as_micros().div_ceil(1000) as u64;
        }
        self.net.after(downtime..downtime + 1, Happening::NewMaster);
    }

    pub(crate) fn start_master(&mut self) {
        let records = self.store.iter().flat_map(BTreeMap::values).map(|data| Record::decode(data).unwrap());
        let records: Vec<_> = records.collect();
        if self.net.now > Duration::ZERO {
            self.net.note(if records.is_empty() {
                "master started blind"
            } else {
                "master started from records"
            });
        }
        self.master = Some(Cluster::new(self.settings.clone(), records, self.now()));
    }
}
