//! A dataset once everything about it is known.

use std::sync::Arc;

use bytes::Bytes;
use firesteel_scheduler::{Mapping, ShuffleId};
use serde::{Deserialize, Serialize};

use super::Op;
use crate::driver::Lease;
use crate::partitioner::Partitioning;

pub(crate) struct Resolved {
    pub(crate) partitions: u32,
    /// Opens the stream of one partition.
    pub(crate) open: Op,
    /// One for each of the node's inputs, in order.
    pub(crate) dependencies: Vec<Dependency>,
    /// Set where every key is known to be in the partition that this assigns.
    pub(crate) partitioning: Option<Partitioning>,
    pub(crate) source: SourceData,
    pub(crate) preferred_hosts: Arc<[Vec<String>]>,
    /// It works record by record, or is a source that is worth reading in part: see `At::glimpse_parent`.
    pub(crate) allows_glimpse: bool,
    /// The size of the files that it is made from, as far as no operation has combined their records since.
    pub(crate) input_bytes: u64,
    /// Keeps what its tasks fetch from the driver.
    pub(crate) lease: Option<Lease>,
}

impl Resolved {
    pub(crate) fn new(partitions: u32, open: Op, dependencies: Vec<Dependency>) -> Self {
        let (source, preferred_hosts) = (SourceData::Inline(Vec::new()), Arc::default());
        Self {
            partitions,
            open,
            dependencies,
            partitioning: None,
            source,
            preferred_hosts,
            allows_glimpse: false,
            input_bytes: 0,
            lease: None,
        }
    }

    pub(crate) fn keyed(partitioning: Partitioning, open: Op, dependencies: Vec<Dependency>) -> Self {
        Self::new(partitioning.partitions, open, dependencies).partitioned(Some(partitioning))
    }

    pub(crate) fn reads(&self, shuffle: ShuffleId) -> bool {
        self.dependencies
            .iter()
            .any(|dependency| matches!(dependency, Dependency::Shuffle { id, .. } if *id == shuffle))
    }

    pub(crate) fn partitioned(self, partitioning: Option<Partitioning>) -> Self {
        Self { partitioning, ..self }
    }
}

pub(crate) enum Dependency {
    Narrow(Mapping),
    Shuffle {
        id: ShuffleId,
        /// The sink of the map stage.
        writer: Op,
        _files: Lease,
    },
}

/// The frames that a source starts each partition from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum SourceData {
    Inline(Vec<Bytes>),
    /// Too large to send to every executor.
    OnDriver,
}
