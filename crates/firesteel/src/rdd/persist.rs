//! Keeping a dataset, so that it is not computed again.

use std::fmt;
use std::sync::Arc;

use firesteel_executor::Placement;
use serde::{Deserialize, Serialize};

use crate::driver::Resource;
use crate::exec::{At, Stream, cache};
use crate::io::checkpoint::{self, CheckpointDir};
use crate::plan::{Checkpoint, Keeping, Node, Op, Site};
use crate::{Data, Error, Rdd, Result};

/// Where and how [`Rdd::persist`] keeps partitions. The levels are Spark's; those ending in `_2` keep a second,
/// serialized copy on another executor.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct StorageLevel {
    memory: bool,
    pub(crate) disk: bool,
    pub(crate) serialized: bool,
    pub(crate) replicated: bool,
}

impl StorageLevel {
    /// As records, the fastest to read. What does not fit is computed again when needed.
    pub const MEMORY_ONLY: Self = Self { memory: true, disk: false, serialized: false, replicated: false };
    /// Serialized and compressed. What does not fit is computed again when needed.
    pub const MEMORY_ONLY_SER: Self = Self { serialized: true, ..Self::MEMORY_ONLY };
    /// As records. What does not fit, or is evicted, goes to disk.
    pub const MEMORY_AND_DISK: Self = Self { disk: true, ..Self::MEMORY_ONLY };
    /// Serialized and compressed. What does not fit, or is evicted, goes to disk.
    pub const MEMORY_AND_DISK_SER: Self = Self { disk: true, ..Self::MEMORY_ONLY_SER };
    /// On the executor's disk.
    pub const DISK_ONLY: Self = Self { memory: false, ..Self::MEMORY_AND_DISK_SER };
    /// [`MEMORY_ONLY`](Self::MEMORY_ONLY), twice.
    pub const MEMORY_ONLY_2: Self = Self { replicated: true, ..Self::MEMORY_ONLY };
    /// [`MEMORY_ONLY_SER`](Self::MEMORY_ONLY_SER), twice.
    pub const MEMORY_ONLY_SER_2: Self = Self { replicated: true, ..Self::MEMORY_ONLY_SER };
    /// [`MEMORY_AND_DISK`](Self::MEMORY_AND_DISK), twice.
    pub const MEMORY_AND_DISK_2: Self = Self { replicated: true, ..Self::MEMORY_AND_DISK };
    /// [`MEMORY_AND_DISK_SER`](Self::MEMORY_AND_DISK_SER), twice.
    pub const MEMORY_AND_DISK_SER_2: Self = Self { replicated: true, ..Self::MEMORY_AND_DISK_SER };
    /// [`DISK_ONLY`](Self::DISK_ONLY), twice.
    pub const DISK_ONLY_2: Self = Self { replicated: true, ..Self::DISK_ONLY };

    pub(crate) fn placement(self) -> Placement {
        Placement { memory: self.memory, disk: self.disk }
    }
}

impl fmt::Debug for StorageLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match (self.memory, self.disk) {
            (true, true) => "MEMORY_AND_DISK",
            (true, false) => "MEMORY_ONLY",
            (false, _) => "DISK_ONLY",
        };
        write!(
            f,
            "{place}{}{}",
            if self.serialized && self.memory { "_SER" } else { "" },
            if self.replicated { "_2" } else { "" }
        )
    }
}

/// # Keeping a dataset
///
/// These mark the dataset itself, for every handle to it, and return one more. What they keep is freed when the last
/// handle has been dropped, along with the datasets derived from it.
impl<T: Data> Rdd<T> {
    /// [`persist`](Self::persist) at [`StorageLevel::MEMORY_ONLY`].
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let squares = sc.range(0..100u64).map(|n| n * n).cache();
    /// assert_eq!((squares.count()?, squares.max()?), (100, Some(9801))); // computed once
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn cache(&self) -> Self {
        self.persist(StorageLevel::MEMORY_ONLY)
    }

    /// Keeps each partition once a job has computed all of it. The least recently used are evicted first, and what is
    /// lost is computed again. A new level applies to partitions that are not kept yet.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # use firesteel::StorageLevel;
    /// let numbers = sc.range(0..100).persist(StorageLevel::MEMORY_AND_DISK);
    /// assert_eq!(numbers.storage_level(), Some(StorageLevel::MEMORY_AND_DISK));
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn persist(&self, level: StorageLevel) -> Self {
        self.keep(&mut self.node.keeping.lock(), level);
        Self::of(self.node.clone())
    }

    /// Frees what is kept, and keeps no more. It leaves a [`local_checkpoint`](Self::local_checkpoint) alone.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.range(0..100).cache();
    /// numbers.unpersist();
    /// assert_eq!(numbers.storage_level(), None);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn unpersist(&self) {
        let mut keeping = self.node.keeping.lock();
        if !keeping.irreplaceable {
            (keeping.cache, keeping.blocks) = (None, None);
        }
    }

    /// The level that the dataset is persisted at, if any.
    pub fn storage_level(&self) -> Option<StorageLevel> {
        self.node.keeping.lock().cache.as_ref().map(|(level, _)| *level)
    }

    /// Has the next job that computes the dataset also write it to the
    /// [checkpoint directory](crate::Context::set_checkpoint_dir), and then forgets its lineage. That frees the shuffles
    /// behind it, and keeps a long loop from growing.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// # let dir = tempfile::tempdir()?;
    /// sc.set_checkpoint_dir(&dir);
    /// let doubled = sc.range(0..100).map(|n| n * 2).checkpoint();
    /// doubled.count()?;
    /// assert!(doubled.is_checkpointed());
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn checkpoint(&self) -> Self {
        let mut keeping = self.node.keeping.lock();
        if let Checkpoint::None | Checkpoint::Pending { writer: Some(Err(_)), .. } = keeping.checkpoint {
            let begin = *keeping.begin_files.insert(|context, files| {
                Op::new(
                    &files.insert(Arc::new(CheckpointDir::create(context)?)).path(),
                    checkpoint::write::<T>,
                )
            });
            let writer = begin(self.context(), &mut keeping.files);
            keeping.checkpoint =
                Checkpoint::Pending { writer: Some(writer), complete: Some(Self::complete_on_files) };
        }
        Self::of(self.node.clone())
    }

    /// A [`checkpoint`](Self::checkpoint) in the executors' own memory and disks. It is faster and needs no directory,
    /// but jobs fail once an executor that held part of it is lost, unless it was persisted at a `_2` level.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let doubled = sc.range(0..100).map(|n| n * 2).local_checkpoint();
    /// doubled.count()?;
    /// assert_eq!(doubled.to_debug_string()?.lines().count(), 1);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn local_checkpoint(&self) -> Self {
        let mut keeping = self.node.keeping.lock();
        if let Checkpoint::None = keeping.checkpoint {
            let level = keeping.cache.as_ref().map_or(StorageLevel::MEMORY_ONLY, |(level, _)| *level);

            keeping.irreplaceable = true;
            self.keep(&mut keeping, level);
            keeping.checkpoint =
                Checkpoint::Pending { writer: None, complete: Some(Self::complete_on_executors) };
        }
        Self::of(self.node.clone())
    }

    /// Whether a checkpoint has taken the place of the lineage.
    pub fn is_checkpointed(&self) -> bool {
        matches!(self.node.keeping.lock().checkpoint, Checkpoint::Done)
    }

    fn keep(&self, keeping: &mut Keeping, level: StorageLevel) {
        let level = StorageLevel { disk: level.disk || keeping.irreplaceable, ..level };
        keeping.cache = Some((level, Op::new(&level, cache::open::<T>)));
        keeping.blocks.get_or_insert_with(|| self.context().driver().lease(Resource::Cache(self.node.id)));
    }

    fn complete_on_files(node: &Arc<Node>) -> Result<()> {
        let dir =
            node.keeping.lock().files.clone().ok_or_else(|| Error::bug("a checkpoint has no directory"))?;
        let missing = dir.missing(node.resolve()?.partitions)?;
        if !missing.is_empty() {
            let site = Site { name: "checkpoint", ..node.site };
            Self::of(node.clone()).run_raw(
                site,
                Some(missing),
                Op::new(&(), |(), at| drain::<T>(at))?,
                &mut |_| Ok(()),
            )?;
        }
        node.cut_lineage(Op::new(&dir.path(), checkpoint::read::<T>)?)
    }

    fn complete_on_executors(node: &Arc<Node>) -> Result<()> {
        let level = Self::of(node.clone())
            .storage_level()
            .ok_or_else(|| Error::bug("a local checkpoint is not kept"))?;
        let ensure = Op::new(&level, |level, at| cache::secure::<T>(level, at).map(|()| Vec::<u8>::new()))?;
        Self::of(node.clone()).run_raw(
            Site { name: "local_checkpoint", ..node.site },
            None,
            ensure,
            &mut |_| Ok(()),
        )?;
        node.cut_lineage(Op::new(&node.site.to_string(), |site, at| -> Result<Stream<T>> {
            Err(Error::usage(format!(
                "partition {} of the local checkpoint of {site} was lost with its executor. Use `checkpoint`, which survives that",
                at.partition
            )))
        })?)
    }
}

fn drain<T: Data>(at: &At) -> Result<Vec<u8>> {
    at.open::<T>()?.count().map(|_| Vec::new())
}
