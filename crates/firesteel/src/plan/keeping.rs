//! Whether a dataset is cached or checkpointed. Unlike the rest of it, that can change.

use std::fmt;
use std::sync::Arc;

use super::{Node, Op};
use crate::driver::Lease;
use crate::io::checkpoint::CheckpointDir;
use crate::{Context, Result, StorageLevel};

#[derive(Default)]
pub(crate) struct Keeping {
    pub(crate) cache: Option<(StorageLevel, Result<Op>)>,
    /// Frees the cached blocks.
    pub(crate) blocks: Option<Lease>,
    pub(crate) checkpoint: Checkpoint,
    /// Set by a local checkpoint, whose blocks are the only copy.
    pub(crate) irreplaceable: bool,
    /// Removed with the dataset.
    pub(crate) files: Option<Arc<CheckpointDir>>,
    /// Makes new `files`, and gives the op that writes to them.
    pub(crate) begin_files: Option<fn(&Context, &mut Option<Arc<CheckpointDir>>) -> Result<Op>>,
}

#[derive(Default)]
pub(crate) enum Checkpoint {
    #[default]
    None,
    Pending {
        /// Stores each partition as it is computed, unless the cache does.
        writer: Option<Result<Op>>,
        /// Stores what no job has, and cuts the lineage. Taken by the thread that is doing so.
        complete: Option<fn(&Arc<Node>) -> Result<()>>,
    },
    Done,
}

impl Keeping {
    pub(super) fn ops(&self) -> Result<Vec<Op>> {
        let writer = match &self.checkpoint {
            Checkpoint::Pending { writer, .. } => writer.as_ref(),
            Checkpoint::None | Checkpoint::Done => None,
        };
        writer.into_iter().chain(self.cache.as_ref().map(|(_, op)| op)).cloned().collect()
    }
}

impl Node {
    /// Discards the partitions of an unfinished checkpoint, which may not fit those still to come.
    pub(crate) fn restart_checkpoint(&self) {
        let mut keeping = self.keeping.lock();
        if let (Checkpoint::Pending { .. }, Some(begin)) = (&keeping.checkpoint, keeping.begin_files) {
            let fresh = begin(&self.context, &mut keeping.files);
            if let Checkpoint::Pending { writer, .. } = &mut keeping.checkpoint {
                *writer = Some(fresh);
            }
        }
    }

    /// Called after each job that the node was part of.
    pub(crate) fn complete_checkpoint(self: &Arc<Self>) -> Result<()> {
        let taken = match &mut self.keeping.lock().checkpoint {
            Checkpoint::Pending { complete, .. } => complete.take(),
            Checkpoint::None | Checkpoint::Done => None,
        };
        let Some(taken) = taken else { return Ok(()) };
        let outcome = taken(self);
        match (&mut self.keeping.lock().checkpoint, &outcome) {
            (Checkpoint::Pending { complete, .. }, Err(_)) => *complete = Some(taken),
            (checkpoint, _) => *checkpoint = Checkpoint::Done,
        }
        outcome
    }
}

/// As it follows a dataset's name in the lineage.
impl fmt::Display for Keeping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((level, _)) = &self.cache {
            write!(f, " [{level:?}]")?;
        }
        if let Checkpoint::Done = self.checkpoint {
            f.write_str(" [checkpointed]")?;
        }
        Ok(())
    }
}
