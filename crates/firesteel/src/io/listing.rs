//! From what the user wrote to a list of files.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use globset::GlobBuilder;

use crate::{Error, Result};

pub(super) struct InputFile {
    pub(super) path: PathBuf,
    pub(super) len: u64,
}

/// An absolute path, so that it means the same in every executor's directory.
pub(crate) fn local_path(path: &Path) -> Result<PathBuf> {
    let bytes = path.as_os_str().as_bytes();
    let is_scheme = |name: &[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_alphanumeric);
    let local = match memchr::memmem::find(bytes, b"://").map(|at| bytes.split_at(at)) {
        Some((b"file", rest)) => Path::new(OsStr::from_bytes(&rest[3..])),
        Some((scheme, _)) if is_scheme(scheme) => {
            return Err(Error::usage(format!(
                "{} is not a local path, and no other kind is supported",
                path.display()
            )));
        }
        _ => path,
    };
    std::path::absolute(local)
        .map_err(|error| Error::usage(format!("`{}` is not a path: {error}", path.display())))
}

/// Expands a comma-separated list of files, directories and glob patterns. A name that exists is taken as it
/// is, whatever characters it has.
pub(super) fn list(input: &Path) -> Result<Vec<InputFile>> {
    let whole = local_path(input)?;
    let patterns = if whole.exists() { vec![input] } else { split_list(input) };
    let mut files = Vec::new();
    for pattern in patterns {
        let pattern = local_path(pattern)?;
        let matches = if pattern.exists() { vec![pattern.clone()] } else { expand(&pattern)? };
        if matches.is_empty() {
            return Err(Error::io(format!("no file matches {}: check the path", pattern.display())));
        }
        for path in matches {
            if path.is_dir() {
                children(&path)?.into_iter().try_for_each(|child| add_file(child, &mut files))?;
            } else {
                add_file(path, &mut files)?;
            }
        }
    }
    Ok(files)
}

/// Splits at the commas that are outside braces.
fn split_list(input: &Path) -> Vec<&Path> {
    let mut depth = 0i32;
    let parts = input.as_os_str().as_bytes().split(|&byte| {
        depth += i32::from(byte == b'{') - i32::from(byte == b'}');
        byte == b',' && depth == 0
    });
    parts.map(|part| Path::new(OsStr::from_bytes(part))).collect()
}

fn expand(pattern: &Path) -> Result<Vec<PathBuf>> {
    let mut matches = vec![PathBuf::new()];
    for component in pattern.components() {
        let glob = match component {
            Component::Normal(name) => name.to_str().filter(|name| name.contains(['*', '?', '[', '{'])),
            _ => None,
        };
        let mut longer = Vec::new();
        for parent in matches.iter().filter(|parent| parent.as_os_str().is_empty() || parent.is_dir()) {
            let literal = parent.join(component);
            match glob {
                _ if literal.exists() => longer.push(literal),
                None => {}
                Some(glob) => {
                    let matcher = GlobBuilder::new(glob).empty_alternates(true).build();
                    let matcher = matcher.map_err(|error| Error::usage(error.to_string()))?.compile_matcher();
                    let is_match =
                        |child: &PathBuf| child.file_name().is_some_and(|name| matcher.is_match(name));
                    longer.extend(children(parent)?.into_iter().filter(is_match));
                }
            }
        }
        matches = longer;
    }
    Ok(matches)
}

/// In order of name, without markers such as `_SUCCESS` and without hidden files.
fn children(dir: &Path) -> Result<Vec<PathBuf>> {
    let unlistable = |error| Error::io(format!("cannot list {}: {error}", dir.display()));
    let mut children = Vec::new();
    for entry in fs::read_dir(dir).map_err(unlistable)? {
        let entry = entry.map_err(unlistable)?;
        if !matches!(entry.file_name().as_bytes(), [b'.' | b'_', ..]) {
            children.push(entry.path());
        }
    }
    children.sort();
    Ok(children)
}

fn add_file(path: PathBuf, files: &mut Vec<InputFile>) -> Result<()> {
    let name = path.display();
    let metadata = fs::metadata(&path).map_err(|error| Error::io(format!("cannot read {name}: {error}")))?;
    if metadata.is_dir() {
        return Err(Error::usage(format!(
            "{name} is a directory inside the input: name it too, or use a pattern such as DIR/*"
        )));
    }
    if !metadata.is_file() {
        return Err(Error::usage(format!(
            "{name} is not a regular file, so tasks cannot read parts of it: save it to one"
        )));
    }
    files.push(InputFile { len: metadata.len(), path });
    Ok(())
}
