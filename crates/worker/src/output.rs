//! An executor's or driver's `stdout` and `stderr` files.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

const TAIL_BYTES: u64 = 4096;

#[derive(Debug)]
pub(crate) struct Output {
    stderr: File,
    path: PathBuf,
    /// Where the process's own output begins.
    start: u64,
}

impl Output {
    /// Makes `command` run in `directory` and write to files there.
    pub(crate) fn capture(command: &mut Command, directory: &Path, header: &str) -> io::Result<Self> {
        fs::create_dir_all(directory)?;
        let open = |name| File::options().read(true).append(true).create(true).open(directory.join(name));
        let mut stderr = open("stderr")?;
        stderr.write_all(format!("{header}\n{:=<40}\n\n", "").as_bytes())?;
        command.current_dir(directory).stdout(open("stdout")?).stderr(stderr.try_clone()?);
        Ok(Self { start: stderr.metadata()?.len(), path: directory.join("stderr"), stderr })
    }

    /// Adds a line of the worker's own. A full disk is no reason to stop.
    pub(crate) fn remark(&self, line: &str) {
        let _ = (&self.stderr).write_all(format!("\n{line}\n\n").as_bytes());
    }

    /// `headline`, and under it the process's last words, if it has any.
    pub(crate) fn with_tail(&self, headline: &str) -> String {
        match self.tail() {
            Ok(tail) if !tail.is_empty() => {
                format!("{headline}\nThe end of {}:\n{tail}", self.path.display())
            }
            _ => headline.to_owned(),
        }
    }

    /// The last lines that the process wrote to standard error.
    pub(crate) fn tail(&self) -> io::Result<String> {
        let end = self.stderr.metadata()?.len();
        let from = end.saturating_sub(TAIL_BYTES).max(self.start);
        let mut bytes = vec![0; end.saturating_sub(from) as usize];
        self.stderr.read_exact_at(&mut bytes, from)?;
        let text = String::from_utf8_lossy(&bytes);
        let text = text.trim();
        Ok(match text.split_once('\n') {
            Some((_, whole_lines)) if from > self.start => whole_lines.to_owned(),
            _ => text.to_owned(),
        })
    }
}
