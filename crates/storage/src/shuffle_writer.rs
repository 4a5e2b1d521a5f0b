//! The map side of a shuffle: sorts serialized records by reduce partition, and keeps their order within each.

use std::io::{self, BufWriter, IoSlice, Read, Write};
use std::sync::Arc;

use crate::{FRAME_BYTES, FileRange, FrameEncoder, MapOutputId, ShuffleStore, SpillFile, traffic};

const WRITE_BUFFER_BYTES: usize = 4 * FRAME_BYTES;

#[derive(Debug, Default)]
struct Bucket {
    open: Vec<u8>,
    records: u32,
    frames: Vec<Vec<u8>>,
}

impl Bucket {
    fn seal(&mut self, encoder: &mut FrameEncoder) -> io::Result<()> {
        if self.records > 0 {
            self.frames.push(encoder.encode(&self.open, std::mem::take(&mut self.records))?);
            self.open.clear();
        }
        Ok(())
    }

    fn into_frames(mut self, encoder: &mut FrameEncoder) -> io::Result<Vec<Vec<u8>>> {
        self.seal(encoder)?;
        Ok(self.frames)
    }
}

/// Frames stand alone, so spills are merged by copying bytes.
#[derive(Debug)]
struct Spill {
    data: FileRange,
    block_lengths: Vec<u64>,
}

#[derive(Debug)]
pub struct ShuffleWriter {
    store: Arc<ShuffleStore>,
    buckets: Vec<Bucket>,
    encoder: FrameEncoder,
    spill_file: Option<SpillFile>,
    spills: Vec<Spill>,
}

impl ShuffleWriter {
    pub fn new(store: Arc<ShuffleStore>, partitions: usize, compress: bool) -> Self {
        let buckets = std::iter::repeat_with(Bucket::default).take(partitions).collect();
        Self { store, buckets, encoder: FrameEncoder::new(compress), spill_file: None, spills: Vec::new() }
    }

    /// `write` appends one record.
    #[inline]
    pub fn push<E: From<io::Error>>(
        &mut self,
        partition: usize,
        write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        let bucket = &mut self.buckets[partition];
        write(&mut bucket.open)?;
        bucket.records += 1;
        // Records of no bytes must fill a frame too.
        if bucket.open.len().max(bucket.records as usize) >= FRAME_BYTES {
            bucket.seal(&mut self.encoder)?;
        }
        Ok(())
    }

    /// Moves every record to disk and frees its memory.
    pub fn spill(&mut self) -> io::Result<()> {
        let file = match &mut self.spill_file {
            Some(file) => file,
            none => none.insert(self.store.scratch().spill_file()?),
        };
        let mut block_lengths = Vec::with_capacity(self.buckets.len());
        for bucket in &mut self.buckets {
            let frames = std::mem::take(bucket).into_frames(&mut self.encoder)?;
            frames.iter().try_for_each(|frame| file.append(frame))?;
            block_lengths.push(frames.iter().map(|frame| frame.len() as u64).sum());
        }
        self.spills.push(Spill { data: file.end_run(), block_lengths });
        Ok(())
    }

    pub fn commit(self, id: MapOutputId) -> io::Result<()> {
        let Self { store, buckets, mut encoder, mut spills, .. } = self;
        store.commit(id, |file| {
            let mut out = BufWriter::with_capacity(WRITE_BUFFER_BYTES, file);
            let (mut ends, mut end) = (Vec::with_capacity(buckets.len()), 0);
            for (partition, bucket) in buckets.into_iter().enumerate() {
                for spill in &mut spills {
                    end += io::copy(&mut spill.data.by_ref().take(spill.block_lengths[partition]), &mut out)?;
                }
                end += write_frames(&mut out, &bucket.into_frames(&mut encoder)?)?;
                ends.push(end);
            }
            out.flush()?;
            traffic::count(|traffic| traffic.shuffle_write.bytes += end);
            Ok(ends)
        })
    }
}

/// In one call, which passes the buffer by if they would fill it. Gives their length.
fn write_frames(out: &mut impl Write, frames: &[Vec<u8>]) -> io::Result<u64> {
    let mut slices: Vec<_> = frames.iter().map(|frame| IoSlice::new(frame)).collect();
    let mut rest = slices.as_mut_slice();
    while !rest.is_empty() {
        match out.write_vectored(rest) {
            Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
            Ok(count) => IoSlice::advance_slices(&mut rest, count),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(frames.iter().map(|frame| frame.len() as u64).sum())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::{FrameReader, Scratch};

    const ID: MapOutputId = MapOutputId { shuffle: 3, task: 9 };

    /// Number `n` goes to partition `2 * (n % 2)`; partitions 1 and 3 stay empty.
    fn write(dir: &tempfile::TempDir, max_index_bytes: usize, spill_every: u32) -> Arc<ShuffleStore> {
        let store =
            ShuffleStore::new(Scratch::borrowed(vec![dir.path().to_owned()]).unwrap(), max_index_bytes);
        let mut writer = ShuffleWriter::new(store.clone(), 4, true);
        for n in 0..50_000u32 {
            writer.push(2 * (n as usize % 2), |out| out.write_all(&n.to_le_bytes())).unwrap();
            if n % spill_every == spill_every - 1 {
                writer.spill().unwrap();
            }
        }
        writer.commit(ID).unwrap();
        store
    }

    fn read(store: &ShuffleStore, reduce: u32) -> io::Result<Vec<u32>> {
        let (mut reader, mut numbers) = (FrameReader::default(), Vec::new());
        if let Some(mut block) = store.block(ID, reduce)? {
            while let Some(frame) = reader.next(&mut block)? {
                numbers.extend(frame.data.as_chunks().0.iter().copied().map(u32::from_le_bytes));
            }
        }
        Ok(numbers)
    }

    #[test]
    fn blocks_keep_their_order_with_and_without_spills_and_a_remembered_index() {
        for (max_index_bytes, spill_every) in
            [(0, u32::MAX), (1 << 20, u32::MAX), (0, 777), (1 << 20, 10_000)]
        {
            let dir = tempfile::tempdir().unwrap();
            let store = write(&dir, max_index_bytes, spill_every);
            let blocks: Vec<_> = (0..4).map(|reduce| read(&store, reduce).unwrap()).collect();
            let every_other = |from| (from..50_000).step_by(2).collect();
            assert_eq!(blocks, [every_other(0), vec![], every_other(1), vec![]]);

            assert_eq!(fs::read_dir(&dir).unwrap().count(), 2);
            assert_eq!(store.audit(ID.shuffle, vec![ID.task, 1], true), [1]);
            store.remove(store.forget(ID.shuffle));
            assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
            assert!(read(&store, 0).is_err());
        }
    }

    #[test]
    fn a_zeroed_or_emptied_file_is_never_an_empty_block() {
        for name in ["shuffle_3_9_0.index", "shuffle_3_9_0.data"] {
            for keep_length in [true, false] {
                let dir = tempfile::tempdir().unwrap();
                let store = write(&dir, 0, u32::MAX);
                let path = dir.path().join(name);
                let len = if keep_length { fs::metadata(&path).unwrap().len() as usize } else { 0 };
                fs::write(&path, vec![0; len]).unwrap();
                assert!(read(&store, 0).is_err() && read(&store, 2).is_err(), "{name}");
                assert_eq!(store.audit(ID.shuffle, vec![ID.task], true), [ID.task], "{name}");
            }
        }
    }
}
