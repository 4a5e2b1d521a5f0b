//! The map outputs of one executor.
//!
//! A map task leaves `shuffle_S_T_0.data`, its frames ordered by reduce partition, and `shuffle_S_T_0.index`.
//! The index has one entry per reduce partition: start and end as big-endian `u64`s, and a CRC-32 that also
//! covers whose entry it is, so that a damaged index can never pass for an empty block. `T` is the task's id,
//! so two attempts never write the same name.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tempfile::NamedTempFile;

use crate::frame::damaged;
use crate::scratch::explain;
use crate::{FileRange, FrameReader, Scratch, meter};

const PREFIX: &str = "shuffle_";
const ENTRY_BYTES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MapOutputId {
    pub shuffle: u32,
    pub task: u64,
}

/// The blocks that are not empty: reduce partition and end offset, ascending.
type SparseIndex = Box<[(u32, u64)]>;

#[derive(Debug, Default)]
struct Outputs {
    /// By shuffle and task; `None` where the index is only on disk.
    indexes: HashMap<u32, HashMap<u64, Option<SparseIndex>>>,
    index_bytes: usize,
}

#[derive(Debug)]
pub struct ShuffleStore {
    scratch: Arc<Scratch>,
    max_index_bytes: usize,
    outputs: Mutex<Outputs>,
}

impl ShuffleStore {
    /// Keeps up to `max_index_bytes` of indexes in memory, which spares two system calls per block.
    pub fn new(scratch: Arc<Scratch>, max_index_bytes: usize) -> Arc<Self> {
        Arc::new(Self { scratch, max_index_bytes, outputs: Mutex::default() })
    }

    pub(crate) fn scratch(&self) -> &Scratch {
        &self.scratch
    }

    fn dir(&self, id: MapOutputId) -> &Path {
        self.scratch.dir_for(id.task)
    }

    fn path(&self, id: MapOutputId, extension: &str) -> PathBuf {
        self.dir(id).join(format!("{PREFIX}{}_{}_0.{extension}", id.shuffle, id.task))
    }

    /// `write_data` fills the data file and returns each block's end offset.
    pub(crate) fn commit(
        &self,
        id: MapOutputId,
        write_data: impl FnOnce(&mut File) -> io::Result<Vec<u64>>,
    ) -> io::Result<()> {
        let write = || {
            let (mut data, mut index) =
                (NamedTempFile::new_in(self.dir(id))?, NamedTempFile::new_in(self.dir(id))?);
            let ends = write_data(data.as_file_mut())?;
            let entries: Vec<u8> =
                blocks(&ends).flat_map(|(reduce, range)| entry(id, reduce, &range)).collect();
            index.write_all(&entries)?;
            data.persist(self.path(id, "data"))?;
            index.persist(self.path(id, "index"))?;
            Ok(ends)
        };
        let ends = write().map_err(|error| explain(self.dir(id), &error))?;

        meter::unmetered(|| {
            let sparse: SparseIndex = blocks(&ends)
                .filter(|(_, range)| !range.is_empty())
                .map(|(n, range)| (n, range.end))
                .collect();
            let mut outputs = self.outputs.lock();
            let kept = Some(sparse)
                .filter(|index| outputs.index_bytes + size_of_val(&**index) <= self.max_index_bytes);
            outputs.index_bytes += kept.as_deref().map_or(0, size_of_val);
            outputs.indexes.entry(id.shuffle).or_default().insert(id.task, kept);
        });
        Ok(())
    }

    /// `None` if the block is empty.
    pub fn block(&self, id: MapOutputId, reduce: u32) -> io::Result<Option<FileRange>> {
        let range = match self.remembered(id, reduce) {
            Some(range) => range,
            None => self.read_entry(id, reduce)?,
        };
        if range.is_empty() {
            return Ok(None);
        }
        Ok(Some(FileRange::new(Arc::new(open(&self.path(id, "data"))?), range)))
    }

    fn remembered(&self, id: MapOutputId, reduce: u32) -> Option<Range<u64>> {
        let outputs = self.outputs.lock();
        let index = outputs.indexes.get(&id.shuffle)?.get(&id.task)?.as_ref()?;
        Some(match index.binary_search_by_key(&reduce, |&(partition, _)| partition) {
            Ok(0) => 0..index[0].1,
            Ok(n) => index[n - 1].1..index[n].1,
            Err(_) => 0..0,
        })
    }

    fn read_entry(&self, id: MapOutputId, reduce: u32) -> io::Result<Range<u64>> {
        let mut found = [0; ENTRY_BYTES];
        open(&self.path(id, "index"))?.read_exact_at(&mut found, u64::from(reduce) * ENTRY_BYTES as u64)?;
        let offset = |n: usize| u64::from_be_bytes(found.as_chunks().0[n]);
        let range = offset(0)..offset(1);
        if found == entry(id, reduce, &range) { Ok(range) } else { Err(damaged("an index entry is wrong")) }
    }

    /// Those of `tasks` whose output is missing or cut short, or, if `deep`, damaged in any way.
    pub fn audit(&self, shuffle: u32, mut tasks: Vec<u64>, deep: bool) -> Vec<u64> {
        let check = |id: MapOutputId| {
            let partitions = fs::metadata(self.path(id, "index"))?.len() / ENTRY_BYTES as u64;
            let data = Arc::new(File::open(self.path(id, "data"))?);
            let len = data.metadata()?.len();
            if self.read_entry(id, partitions.saturating_sub(1) as u32)?.end != len {
                return Err(damaged("the data file does not end where its index does"));
            }
            if deep {
                (0..partitions as u32).try_for_each(|reduce| self.read_entry(id, reduce).map(drop))?;
                FrameReader::verify(&mut io::BufReader::new(FileRange::new(data, 0..len)))?;
            }
            Ok(())
        };
        tasks.retain(|&task| check(MapOutputId { shuffle, task }).is_err());
        tasks
    }

    /// Returns the outputs that this store has written for a shuffle, for [`Self::remove`].
    pub fn forget(&self, shuffle: u32) -> Vec<MapOutputId> {
        let mut outputs = self.outputs.lock();
        let removed = outputs.indexes.remove(&shuffle).unwrap_or_default();
        outputs.index_bytes -= removed.values().flatten().map(|index| size_of_val(&**index)).sum::<usize>();
        removed.into_keys().map(|task| MapOutputId { shuffle, task }).collect()
    }

    /// Whatever cannot be removed goes with the scratch directory.
    pub fn remove(&self, outputs: Vec<MapOutputId>) {
        for id in outputs {
            for extension in ["index", "data"] {
                let _ = fs::remove_file(self.path(id, extension));
            }
        }
    }

    /// Removes a shuffle's outputs, whoever wrote them.
    pub fn remove_files_of(&self, shuffle: u32) {
        let prefix = format!("{PREFIX}{shuffle}_");
        self.scratch.remove_files(|name| name.starts_with(prefix.as_bytes()));
    }

    /// Leaves nothing but map outputs in the scratch directories.
    pub fn remove_other_files(&self) {
        self.scratch.remove_files(|name| !name.starts_with(PREFIX.as_bytes()));
    }
}

fn open(path: &Path) -> io::Result<File> {
    File::open(path).map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
}

fn blocks(ends: &[u64]) -> impl Iterator<Item = (u32, Range<u64>)> {
    let starts = std::iter::once(&0).chain(ends);
    (0..).zip(starts.zip(ends).map(|(&start, &end)| start..end))
}

fn entry(id: MapOutputId, reduce: u32, range: &Range<u64>) -> [u8; ENTRY_BYTES] {
    let mut entry = [0; ENTRY_BYTES];
    entry[..8].copy_from_slice(&range.start.to_be_bytes());
    entry[8..16].copy_from_slice(&range.end.to_be_bytes());
    let mut hasher = crc32fast::Hasher::new();
    for part in [&entry[..16], &id.task.to_be_bytes(), &reduce.to_be_bytes()] {
        hasher.update(part);
    }
    entry[16..].copy_from_slice(&hasher.finalize().to_be_bytes());
    entry
}
