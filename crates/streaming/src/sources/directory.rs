//! The files that appear in a directory. Those that have been read are remembered for as long as they are there.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use firesteel::{Accumulator, Context, Data, Input, ListedFile, Rdd, Records, Result, Text};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::checkpoint::{Saved, to_value};
use crate::graph::{Operator, Options, Run, Site, Turn};
use crate::state::Table;
use crate::{DStream, StreamingContext, usage};

/// A local file that has changed within this time may still be being written.
const SETTLING_TIME: Duration = Duration::from_millis(200);
/// Ends the name of a file that `hdfs dfs -put` is writing.
const COPYING: &str = "._COPYING_";
/// For rate limits, until some files have been read.
const GUESSED_RECORD_BYTES: f64 = 100.0;

impl StreamingContext {
    /// The lines of every file that is in a directory or matches a glob, or comes to. Each is read once, as
    /// [`Context::text_file`] would. Names that start with `.` or `_` are passed over, so write a file under such a
    /// name and rename it: what is added to one that has been read is not seen.
    #[track_caller]
    pub fn text_file_stream(&self, input: impl Into<Input>) -> DStream<Text> {
        self.files(Site::here("text_file_stream"), input.into(), Box::new(|sc, input| sc.text_file(input)))
    }

    /// [`text_file_stream`](Self::text_file_stream) for any format: `read` makes a dataset of each batch's files, as in
    /// `|sc, input| sc.csv_file::<Order>(input)`.
    #[track_caller]
    pub fn file_stream<T: Data>(
        &self,
        input: impl Into<Input>,
        read: impl Fn(&Context, Input) -> Rdd<T> + Send + 'static,
    ) -> DStream<T> {
        self.files(Site::here("file_stream"), input.into(), Box::new(read))
    }

    fn files<T: Data>(&self, site: Site, input: Input, read: Reader<T>) -> DStream<T> {
        let directory = Directory {
            input,
            read,
            seen: Table::default(),
            batch: Vec::new(),
            unsettled: HashMap::new(),
            records: self.context().named_accumulator(format!("records of {site}"), 0),
            counted: 0,
            bytes: 0,
            is_failing: false,
        };
        self.source(site, "files", directory)
    }
}

type Reader<T> = Box<dyn Fn(&Context, Input) -> Rdd<T> + Send>;

#[derive(Clone, Serialize, Deserialize)]
struct Seen {
    /// The one that took the file.
    batch: u64,
    len: u64,
}

struct Directory<T> {
    input: Input,
    read: Reader<T>,
    seen: Table<OsString, Seen>,
    batch: Vec<PathBuf>,
    /// The length of each, and since when it has had that.
    unsettled: HashMap<PathBuf, (u64, Instant)>,
    /// What this run has read: as tasks count it, as of the last batch, and in bytes.
    records: Accumulator<u64>,
    counted: u64,
    bytes: u64,
    is_failing: bool,
}

impl<T> Directory<T> {
    /// By its own time or by ours, since a file server's clock may be ahead. Files in HDFS and S3 appear whole.
    fn has_settled(&mut self, file: &ListedFile) -> bool {
        let modified = fs::metadata(&file.path).and_then(|found| found.modified());
        if !file.path.is_absolute()
            || modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age >= SETTLING_TIME))
        {
            return true;
        }
        let (len, since) = self.unsettled.entry(file.path.clone()).or_insert((file.len, Instant::now()));
        if std::mem::replace(len, file.len) != file.len {
            *since = Instant::now();
        }
        since.elapsed() >= SETTLING_TIME
    }

    /// Forgets the files that are gone, and gives those that are new.
    fn compare(&mut self, listed: Vec<ListedFile>) -> Vec<ListedFile> {
        let (mut is_present, mut new) = (vec![false; self.seen.len()], Vec::new());
        for file in listed {
            let path = OsString::from(&file.path);
            match self.seen.find(&path) {
                Some((index, &Seen { batch, len })) => {
                    is_present[index] = true;
                    if len != file.len {
                        tracing::warn!(
                            "{} has changed since batch {batch} read it, and is not read again. Write each file under a \
                             name that starts with a dot, and rename it when it is whole",
                            path.display()
                        );
                        self.seen.update_at(index, 0, |_, seen| *seen = Some(Seen { batch, len: file.len }));
                    }
                }
                None if file.len == 0 || path.as_encoded_bytes().ends_with(COPYING.as_bytes()) => {}
                None => new.push(file),
            }
        }
        for (index, _) in is_present.iter().enumerate().filter(|(_, is_present)| !**is_present) {
            self.seen.update_at(index, 0, |_, seen| *seen = None);
        }
        new
    }
}

impl<T: Data> Operator<T> for Directory<T> {
    fn open(&mut self, run: &Run, _: &Options, saved: Option<&Saved>) -> Result<()> {
        run.sc.files().list(self.input.clone())?;
        if let Some(saved) = saved {
            self.seen = Table::default().brought_to(&saved.parse()?, &run.place()?.open(run.sc.files()))?;
        }
        Ok(())
    }

    fn plan(&mut self, Turn { run, batch, .. }: &Turn<'_>, limit: u64) -> Result<()> {
        let listed = run.sc.files().list(self.input.clone());
        let was_failing = std::mem::replace(&mut self.is_failing, listed.is_err());
        let new = match listed {
            Ok(listed) => self.compare(listed),
            Err(_) if was_failing => return Ok(()),
            Err(error) => {
                tracing::warn!("the stream has no new files until it can list them again: {error}");
                return Ok(());
            }
        };
        let record_bytes = if self.counted > 0 {
            (self.bytes as f64 / self.counted as f64).max(1.0)
        } else {
            GUESSED_RECORD_BYTES
        };
        let mut room = limit as f64 * record_bytes;
        for file in &new {
            // Two patterns may match one file.
            if room > 0.0 && self.seen.find(&file.path.clone().into()).is_none() && self.has_settled(file) {
                self.seen.update(file.path.clone().into(), 0, |_, seen| {
                    *seen = Some(Seen { batch: batch.id, len: file.len })
                });
                self.batch.push(file.path.clone());
                (room, self.bytes) = (room - file.len as f64, self.bytes + file.len);
            }
        }
        let waiting: HashSet<_> = new.iter().map(|file| &file.path).collect();
        self.unsettled.retain(|path, _| waiting.contains(path));
        match &run.place {
            Some(place) => self.seen.store(&place.open(run.sc.files()))?,
            None => self.seen.settle(),
        }
        Ok(())
    }

    fn compute(&mut self, Turn { run, batch, .. }: &mut Turn<'_>) -> Result<Option<Rdd<T>>> {
        let mut files = std::mem::take(&mut self.batch);
        if batch.is_replay {
            files.extend(
                self.seen.iter().filter(|(_, seen, _)| seen.batch == batch.id).map(|(path, ..)| path.into()),
            );
            for file in &files {
                if !run.sc.files().exists(file)? {
                    return Err(usage(format!(
                        "{} is part of a batch that was begun and must be finished, but is gone. Put it back, or put an \
                         empty file in its place",
                        file.display()
                    )));
                }
            }
            // One that made the batch fail may have been corrected.
            for ListedFile { path, len, .. } in run.sc.files().list(self.input.clone().with_files(&files))? {
                self.seen.update(path.into(), 0, |_, seen| *seen = Some(Seen { batch: batch.id, len }));
            }
        }
        if files.is_empty() {
            return Ok(Some(run.sc.empty()));
        }
        files.sort();
        let records = (self.read)(&run.sc, self.input.clone().with_files(files));
        Ok(Some(records.map_partitions_with(self.records.clone(), |total, records| Counted {
            records,
            total,
            count: 0,
        })))
    }

    fn save(&self) -> Result<Value> {
        to_value(self.seen.chain())
    }

    fn files<'a>(&'a self, needed: &mut Vec<&'a str>) {
        needed.extend(self.seen.chain().iter().map(|link| &*link.file));
    }

    fn committed(&mut self) -> u64 {
        let total = self.records.value();
        total - std::mem::replace(&mut self.counted, total)
    }
}

struct Counted<T> {
    records: Records<T>,
    total: Accumulator<u64>,
    count: u64,
}

impl<T: Clone> Iterator for Counted<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.records.next().inspect(|_| self.count += 1)
    }
}

impl<T> Drop for Counted<T> {
    fn drop(&mut self) {
        self.total.add(self.count);
    }
}
