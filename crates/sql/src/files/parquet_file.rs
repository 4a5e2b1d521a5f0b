//! A Parquet file in any of the engine's stores.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::common::Result;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use firesteel::{Files, ListedFile};
use futures_util::future::{BoxFuture, FutureExt, ready};

use crate::error::{Fallible, usage};

/// Enough for most footers to come with the first request.
const TAIL_BYTES: u64 = 64 << 10;
/// Ranges that are this close are read as one.
const MAX_GAP_BYTES: u64 = 64 << 10;

/// Its reads block, and so its futures are ready at once.
#[derive(Clone, Debug)]
pub(super) struct ParquetFile {
    files: Files,
    file: ListedFile,
    pub(super) footer: Arc<ParquetMetaData>,
}

impl ParquetFile {
    pub(super) fn open(files: Files, file: ListedFile) -> Fallible<Self> {
        let damaged = |why: &str| {
            usage(format!("{} is not Parquet, or is cut short or damaged: {why}", file.path.display()))
        };
        let tail = files.read_range(&file, file.len.saturating_sub(TAIL_BYTES)..file.len)?;
        let (before, size) = match tail.split_last_chunk::<8>() {
            Some((before, [size @ .., b'P', b'A', b'R', b'1'])) => {
                (before, u64::from(u32::from_le_bytes(*size)))
            }
            Some((_, [.., b'P', b'A', b'R', b'E'])) => {
                return Err(usage(format!("{} is encrypted", file.path.display())));
            }
            _ => return Err(damaged("it does not end in PAR1")),
        };
        let start =
            (file.len - 8).checked_sub(size).ok_or_else(|| damaged("its footer is longer than the file"))?;
        let footer = match before.len().checked_sub(size as usize) {
            Some(skipped) => ParquetMetaDataReader::decode_metadata(&before[skipped..]),
            None => ParquetMetaDataReader::decode_metadata(&files.read_range(&file, start..start + size)?),
        };
        Ok(Self { footer: Arc::new(footer.map_err(|error| damaged(&error.to_string()))?), files, file })
    }

    fn read(&self, range: Range<u64>) -> ParquetResult<Bytes> {
        self.files
            .read_range(&self.file, range)
            .map(Bytes::from)
            .map_err(|error| ParquetError::External(error.into()))
    }

    fn read_all(&self, ranges: &[Range<u64>]) -> ParquetResult<Vec<Bytes>> {
        let mut pieces = Vec::with_capacity(ranges.len());
        for run in ranges.chunk_by(|one, next| (one.end..=one.end + MAX_GAP_BYTES).contains(&next.start)) {
            let start = run[0].start;
            let bytes = self.read(start..run[run.len() - 1].end)?;
            pieces.extend(
                run.iter()
                    .map(|range| bytes.slice((range.start - start) as usize..(range.end - start) as usize)),
            );
        }
        Ok(pieces)
    }
}

impl AsyncFileReader for ParquetFile {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        ready(self.read(range)).boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, ParquetResult<Vec<Bytes>>> {
        ready(self.read_all(&ranges)).boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        ready(Ok(self.footer.clone())).boxed()
    }
}

impl ParquetFileReaderFactory for ParquetFile {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> Result<Box<dyn AsyncFileReader + Send>> {
        Ok(Box::new(self.clone()))
    }
}
