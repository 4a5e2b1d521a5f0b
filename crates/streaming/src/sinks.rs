//! Outputs. They run in the order of the program, once for each batch in which their stream has data.

use std::fmt::{Debug, Write as _};
use std::io::{self, Write as _};
use std::path::Path;

use firesteel::{Data, Files, Output, Rdd, Result};

use crate::graph::{Role, Site, Turn, kept};
use crate::{Batch, DStream};

/// What a driver that is killed as it saves leaves beside the output.
const STAGING: &str = ".firesteel-staging-";

impl<T: Data> DStream<T> {
    pub(crate) fn output(
        &self,
        site: Site,
        role: Role,
        mut act: impl FnMut(&Rdd<T>, &Turn<'_>) -> Result<()> + Send + 'static,
    ) {
        let sink = self.derive::<()>(site, role, move |rdd, turn| act(rdd, turn).map(|()| None));
        self.ssc.add_output(sink.node);
    }

    /// Calls `f` in the driver with each batch's dataset, which is good until `f` returns. An error ends the stream.
    ///
    /// After a crash it may be called again for the last batch: see [`Batch::id`].
    #[track_caller]
    pub fn for_each_rdd(&self, mut f: impl FnMut(&Rdd<T>, &Batch) -> Result<()> + Send + 'static) {
        self.output(Site::here("for_each_rdd"), Role::Custom, move |rdd, turn| f(rdd, &turn.batch));
    }

    /// Prints the first `count` records of each batch, under its id and time.
    #[track_caller]
    pub fn print(&self, count: usize)
    where
        T: Debug,
    {
        self.output(Site::here("print"), Role::Stateless, move |rdd, Turn { batch, .. }| {
            let (records, rule) = (rdd.take(count.saturating_add(1))?, "-".repeat(43));
            let mut text = format!("{rule}\nBatch {}, time: {} ms\n{rule}\n", batch.id, batch.time_ms);
            records.iter().take(count).for_each(|record| _ = writeln!(text, "{record:?}"));
            Ok(writeln!(io::stdout(), "{text}{}", if records.len() > count { "...\n" } else { "" })?)
        });
    }

    /// Saves each batch that has records as text, exactly once, in a directory `batch-TIME` inside `dir`.
    #[track_caller]
    pub fn save_as_text_files(&self, dir: impl AsRef<Path>)
    where
        T: std::fmt::Display,
    {
        self.save(Site::here("save_as_text_files"), Role::Stateless, dir.as_ref(), Rdd::save_as_text_file);
    }

    /// [`save_as_text_files`](Self::save_as_text_files) in any format: `save` writes the dataset to the output that it
    /// is given, as in `|rdd, output| rdd.save_as_csv_file(output.with_header(false))`.
    #[track_caller]
    pub fn save_as_files(
        &self,
        dir: impl AsRef<Path>,
        save: impl FnMut(&Rdd<T>, Output) -> Result<()> + Send + 'static,
    ) {
        self.save(Site::here("save_as_files"), Role::Custom, dir.as_ref(), save);
    }

    fn save(
        &self,
        site: Site,
        role: Role,
        dir: &Path,
        mut save: impl FnMut(&Rdd<T>, Output) -> Result<()> + Send + 'static,
    ) {
        let (dir, mut is_first) = (dir.to_owned(), true);
        self.output(site, role, move |rdd, Turn { run, batch, .. }| {
            let (files, target) = (run.sc.files(), dir.join(format!("batch-{}", batch.time_ms)));
            if std::mem::take(&mut is_first) {
                files.create_dir(&dir)?;
            }
            let mut output = Output::new(&target).with_sync();
            if batch.is_replay {
                remove_staging(&files, &dir)?;
                if files.exists(target.join("_SUCCESS"))? {
                    return Ok(());
                }
                // S3 shows the parts of a directory one by one.
                output = output.with_overwrite();
            }
            let rdd = kept(rdd);
            if rdd.count()? > 0 { save(&rdd, output) } else { Ok(()) }
        });
    }
}

fn remove_staging(files: &Files, dir: &Path) -> Result<()> {
    let mut names = files.names_in(dir)?;
    names.retain(|name| name.as_encoded_bytes().starts_with(STAGING.as_bytes()));
    names.iter().try_for_each(|name| files.remove(dir.join(name)))
}
