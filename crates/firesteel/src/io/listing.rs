//! From what the user wrote to a list of files, by the same rules in every store.

use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use firesteel_conf::Conf;
use globset::GlobBuilder;

use super::Input;
use super::store::{self, Kind, Location, Store};
use crate::{Error, Result};

/// Directories nest deeper than this only through a link that leads back up.
const MAX_DEPTH: usize = 32;

#[derive(Clone, Debug)]
pub(crate) struct InputFile {
    pub(crate) location: Location,
    pub(crate) len: u64,
    /// In order, each with the hosts that are known to have it. Empty unless the store has blocks.
    pub(crate) blocks: Vec<(Range<u64>, Vec<String>)>,
}

/// What becomes of a pattern that matches nothing, and of what is no regular file in a directory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Oddities {
    Refuse,
    Skip,
}

/// Expands a comma-separated list of files, directories and glob patterns. A name that exists is taken as it
/// is, whatever characters it has.
pub(super) fn list(input: &Input, oddities: Oddities, conf: &Conf) -> Result<Vec<InputFile>> {
    let lister = |location: &Location| -> Result<Lister> {
        Ok(Lister { store: store::connect(location, conf)?, recursive: input.recursive, oddities })
    };
    let whole = input.pattern.as_os_str();
    let exists = |whole| lister(&whole)?.kind(&whole).map(|kind| kind.is_some());
    let patterns = match (&input.files, split_list(whole)) {
        (Some(files), _) => files.iter().map(|file| file.as_os_str()).collect(),
        (None, list) if list.len() > 1 && Location::parse(whole).and_then(exists).unwrap_or(false) => {
            vec![whole]
        }
        (None, list) => list,
    };
    let mut files = Vec::new();
    for pattern in patterns {
        let pattern = Location::parse(pattern)?;
        let lister = lister(&pattern)?;
        let matches = match lister.kind(&pattern)? {
            Some(kind) => Some(vec![(pattern.clone(), kind)]),
            None if input.files.is_some() => None,
            None => lister.expand(&pattern)?.filter(|found| oddities == Oddities::Skip || !found.is_empty()),
        };
        let matches =
            matches.ok_or_else(|| Error::io(format!("no file matches {pattern}: check the path")))?;
        for (location, kind) in matches {
            lister.add(location, kind, 0, &mut files)?;
        }
    }
    Ok(files)
}

/// Splits at the commas that are outside braces.
fn split_list(input: &OsStr) -> Vec<&OsStr> {
    let mut depth = 0i32;
    let parts = input.as_bytes().split(|&byte| {
        depth += i32::from(byte == b'{') - i32::from(byte == b'}');
        byte == b',' && depth == 0
    });
    parts.map(OsStr::from_bytes).collect()
}

fn as_glob(name: &OsStr) -> Option<&str> {
    name.to_str().filter(|name| name.contains(['*', '?', '[', '{']))
}

struct Lister {
    store: Arc<dyn Store>,
    recursive: bool,
    oddities: Oddities,
}

impl Lister {
    fn kind(&self, location: &Location) -> Result<Option<Kind>> {
        self.store.kind(location).map_err(|error| Error::io(format!("cannot read {location}: {error}")))
    }

    /// `None` if it is no glob, or the directory before the glob is missing.
    fn expand(&self, pattern: &Location) -> Result<Option<Vec<(Location, Kind)>>> {
        if !pattern.path().iter().any(|name| as_glob(name).is_some()) {
            return Ok(None);
        }
        // What comes before the first pattern is not looked at: a bucket's policy may forbid that.
        let mut names = pattern.path().iter().peekable();
        let mut start = pattern.clone();
        while let Some(name) = names.next_if(|name| as_glob(name).is_none()) {
            start = start.join(name);
        }
        let Some(kind) = self.kind(&start)? else { return Ok(None) };
        let mut matches = vec![(start, kind)];
        for name in names {
            let mut longer = Vec::new();
            for (parent, _) in matches.iter().filter(|(_, kind)| *kind == Kind::Directory) {
                longer.extend(self.matches_in(parent, name)?);
            }
            matches = longer;
        }
        Ok(Some(matches))
    }

    fn matches_in(&self, dir: &Location, name: &OsStr) -> Result<Vec<(Location, Kind)>> {
        let literal = dir.join(name);
        match (self.kind(&literal)?, as_glob(name)) {
            (Some(kind), _) => Ok(vec![(literal, kind)]),
            (None, None) => Ok(Vec::new()),
            (None, Some(glob)) => {
                let matcher = GlobBuilder::new(glob).empty_alternates(true).build();
                let matcher = matcher.map_err(|error| Error::usage(error.to_string()))?.compile_matcher();
                let mut children = self.children(dir)?;
                children.retain(|(child, _)| matcher.is_match(child.file_name()));
                Ok(children)
            }
        }
    }

    /// In order of name, without markers such as `_SUCCESS` and without hidden files. `_key=value` is no marker.
    fn children(&self, dir: &Location) -> Result<Vec<(Location, Kind)>> {
        let mut children =
            self.store.children(dir).map_err(|error| Error::io(format!("cannot list {dir}: {error}")))?;
        children.retain(|(name, kind)| match name.as_bytes() {
            [b'_', rest @ ..] => *kind == Kind::Directory && rest.contains(&b'='),
            name => !name.starts_with(b"."),
        });
        children.sort_by(|(a, _), (b, _)| a.cmp(b));
        Ok(children.into_iter().map(|(name, kind)| (dir.join(name), kind)).collect())
    }

    fn add(&self, location: Location, kind: Kind, depth: usize, files: &mut Vec<InputFile>) -> Result<()> {
        match kind {
            Kind::File { len, block_size } => {
                // The HDFS client tells a file's block size, but not where its blocks are.
                let blocks = block_size.into_iter().map(u64::from).flat_map(|size| {
                    (0..len.div_ceil(size)).map(move |n| (n * size..len.min((n + 1) * size), Vec::new()))
                });
                files.push(InputFile { location, len, blocks: blocks.collect() });
                Ok(())
            }
            Kind::Other if self.oddities == Oddities::Skip => Ok(()),
            Kind::Directory if depth > 0 && !self.recursive && self.oddities == Oddities::Skip => Ok(()),
            Kind::Directory if depth > 0 && !self.recursive => Err(Error::usage(format!(
                "{location} is a directory inside the input: read it too with `Input::with_recursion`, or use a \
                 pattern such as DIR/*"
            ))),
            Kind::Directory if depth > MAX_DEPTH => Err(Error::usage(format!(
                "{location} is more than {MAX_DEPTH} directories deep in the input: does a link lead back up?"
            ))),
            Kind::Directory => self
                .children(&location)?
                .into_iter()
                .try_for_each(|(child, kind)| self.add(child, kind, depth + 1, files)),
            Kind::Other => Err(Error::usage(format!(
                "{location} is not a regular file, so tasks cannot read parts of it: save it to one"
            ))),
        }
    }
}
