//! Cached partitions and broadcast pieces, in memory or on disk, with least-recently-used eviction.

use std::any::Any;
use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tempfile::{NamedTempFile, TempPath};

use crate::scratch::explain;
use crate::{FRAME_BYTES, FileRange, Scratch, meter};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BlockId {
    Partition { dataset: u32, partition: u32 },
    Piece { broadcast: u32, piece: u32 },
}

/// A block's frames, cut anywhere.
pub type Chunks = Box<dyn Iterator<Item = io::Result<Bytes>> + Send>;

/// Records of a type that only the application knows.
pub trait Objects: Any + Send + Sync {
    fn frames(self: Arc<Self>) -> Chunks;
}

#[derive(Clone)]
pub enum Block {
    Objects(Arc<dyn Objects>),
    Frames(Arc<[Bytes]>),
    Disk { path: Arc<TempPath>, len: u64 },
}

impl Block {
    pub fn chunks(self) -> io::Result<Chunks> {
        Ok(match self {
            Self::Objects(objects) => objects.frames(),
            Self::Frames(frames) => Box::new((0..frames.len()).map(move |n| Ok(frames[n].clone()))),
            Self::Disk { path, len } => FileRange::new(Arc::new(File::open(&*path)?), 0..len).into_chunks(),
        })
    }
}

impl FileRange {
    pub fn into_chunks(mut self) -> Chunks {
        Box::new(std::iter::from_fn(move || {
            let mut chunk = Vec::new();
            (self.remaining() > 0).then(|| self.append_to(&mut chunk, 4 * FRAME_BYTES).map(|()| chunk.into()))
        }))
    }
}

pub struct DiskBlockWriter {
    file: NamedTempFile,
    len: u64,
}

impl DiskBlockWriter {
    pub fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.len += bytes.len() as u64;
        self.file.as_file_mut().write_all(bytes).map_err(|error| explain(self.file.path(), &error))
    }

    pub fn finish(self) -> Block {
        Block::Disk { path: Arc::new(self.file.into_temp_path()), len: self.len }
    }
}

struct Entry {
    block: Block,
    memory: usize,
    /// Eviction moves it to disk instead of dropping it.
    demote: bool,
    last_use: u64,
}

#[derive(Default)]
struct Entries {
    by_id: HashMap<BlockId, Entry>,
    /// The blocks that eviction can choose from, by last use.
    evictable: BTreeMap<u64, BlockId>,
    clock: u64,
    memory: usize,
}

impl Entries {
    fn remove(&mut self, id: BlockId) -> Option<Entry> {
        let entry = self.by_id.remove(&id)?;
        self.evictable.remove(&entry.last_use);
        self.memory -= entry.memory;
        Some(entry)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Footprint {
    pub memory_bytes: u64,
    pub disk_bytes: u64,
}

impl Entry {
    fn footprint(&self) -> Footprint {
        let disk_bytes = if let Block::Disk { len, .. } = self.block { len } else { 0 };
        Footprint { memory_bytes: self.memory as u64, disk_bytes }
    }
}

/// Told, in order, of each block that arrives, moves to disk, or is lost (`None`).
type Listener = Box<dyn Fn(BlockId, Option<Footprint>) + Send + Sync>;

pub struct BlockStore {
    scratch: Arc<Scratch>,
    entries: Mutex<Entries>,
    listener: Listener,
}

impl BlockStore {
    pub fn new(scratch: Arc<Scratch>, listener: Listener) -> Arc<Self> {
        Arc::new(Self { scratch, entries: Mutex::default(), listener })
    }

    pub fn memory_used(&self) -> usize {
        self.entries.lock().memory
    }

    pub fn disk_writer(&self) -> io::Result<DiskBlockWriter> {
        Ok(DiskBlockWriter { file: self.scratch.named_file()?, len: 0 })
    }

    /// The first writer wins. The caller has reserved `memory`.
    pub fn put(&self, id: BlockId, block: Block, memory: usize, demote: bool) {
        meter::unmetered(|| {
            let mut entries = self.entries.lock();
            if entries.by_id.contains_key(&id) {
                drop(entries);
                return drop(block);
            }
            entries.clock += 1;
            let last_use = entries.clock;
            if !matches!(block, Block::Disk { .. }) {
                entries.evictable.insert(last_use, id);
            }
            entries.memory += memory;
            let entry = entries.by_id.entry(id).or_insert(Entry { block, memory, demote, last_use });
            (self.listener)(id, Some(entry.footprint()));
        });
    }

    pub fn get(&self, id: BlockId) -> Option<Block> {
        let entries = &mut *self.entries.lock();
        let entry = entries.by_id.get_mut(&id)?;
        if entries.evictable.remove(&entry.last_use).is_some() {
            entries.clock += 1;
            entry.last_use = entries.clock;
            entries.evictable.insert(entry.last_use, id);
        }
        Some(entry.block.clone())
    }

    /// From now on, eviction moves the block to disk. False if there is no such block.
    pub fn allow_demotion(&self, id: BlockId) -> bool {
        self.entries.lock().by_id.get_mut(&id).map(|entry| entry.demote = true).is_some()
    }

    /// Drops a block that cannot be read or kept.
    pub fn discard(&self, id: BlockId) {
        meter::unmetered(|| {
            let mut entries = self.entries.lock();
            let entry = entries.remove(id);
            (self.listener)(id, None);
            drop(entries);
            drop(entry);
        });
    }

    /// Drops blocks that nobody will ask for again. The listener is not told.
    ///
    /// Freeing them can take long, and happens when the returned value is dropped.
    pub fn remove_where(&self, unwanted: impl Fn(BlockId) -> bool) -> Vec<Block> {
        let mut entries = self.entries.lock();
        let ids: Vec<BlockId> = entries.by_id.keys().copied().filter(|&id| unwanted(id)).collect();
        ids.into_iter().filter_map(|id| entries.remove(id)).map(|entry| entry.block).collect()
    }

    /// Frees the memory of the least recently used block that is not of dataset `spared`, if there is one.
    pub(crate) fn evict_one(&self, spared: Option<u32>) -> bool {
        meter::unmetered(|| {
            let Some((id, block, demote)) = self.choose_victim(spared) else { return false };
            // Readers still find it in memory while it is being written.
            match demote.then(|| self.write_to_disk(block)) {
                Some(Ok(on_disk)) => {
                    let entries = &mut *self.entries.lock();
                    if let Some(entry) = entries.by_id.get_mut(&id) {
                        entries.memory -= std::mem::take(&mut entry.memory);
                        entry.block = on_disk;
                        (self.listener)(id, Some(entry.footprint()));
                    }
                }
                Some(Err(error)) => {
                    tracing::warn!("dropping {id:?}, which does not fit in memory: {error}");
                    self.discard(id);
                }
                None => self.discard(id),
            }
            true
        })
    }

    fn choose_victim(&self, spared: Option<u32>) -> Option<(BlockId, Block, bool)> {
        let mut entries = self.entries.lock();
        let is_spared =
            |id: BlockId| matches!(id, BlockId::Partition { dataset, .. } if Some(dataset) == spared);
        let (&last_use, &id) = entries.evictable.iter().find(|&(_, &id)| !is_spared(id))?;
        entries.evictable.remove(&last_use);
        entries.by_id.get(&id).map(|entry| (id, entry.block.clone(), entry.demote))
    }

    fn write_to_disk(&self, block: Block) -> io::Result<Block> {
        let mut writer = self.disk_writer()?;
        block.chunks()?.try_for_each(|chunk| writer.append(&chunk?))?;
        Ok(writer.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eviction_takes_the_least_recently_used_and_demotes_where_allowed() {
        let events = Arc::new(Mutex::new(Vec::new()));
        let seen = events.clone();
        let scratch = Scratch::private(&[std::env::temp_dir()]).unwrap();
        let store = BlockStore::new(scratch, Box::new(move |id, size| seen.lock().push((id, size))));
        let id = |partition| BlockId::Partition { dataset: 0, partition };
        for n in 0..3 {
            store.put(id(n), Block::Frames(Arc::new([vec![n as u8; 5].into()])), 100, n == 2);
        }
        store.get(id(0));

        assert!(store.evict_one(None) && store.evict_one(None));
        assert_eq!(store.memory_used(), 100);
        assert!(store.get(id(1)).is_none());
        let demoted = store.get(id(2)).unwrap();
        assert!(matches!(demoted, Block::Disk { .. }));
        assert_eq!(demoted.chunks().unwrap().map(Result::unwrap).collect::<Vec<_>>(), [vec![2; 5]]);
        assert_eq!(
            events.lock()[3..],
            [(id(1), None), (id(2), Some(Footprint { memory_bytes: 0, disk_bytes: 5 }))]
        );
        assert!(!store.evict_one(Some(0)));
    }
}
