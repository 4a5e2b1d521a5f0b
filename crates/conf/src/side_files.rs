//! The list in `spark.files`.

use std::collections::BTreeMap;
use std::path::Path;

use crate::{Conf, keys};

impl Conf {
    /// Each side file's name, with its path as it was written.
    pub fn side_files(&self) -> Result<BTreeMap<String, String>, String> {
        let (text, mut listed) = (self.get(&keys::FILES).unwrap_or_default(), BTreeMap::new());
        for entry in text.split(',').map(str::trim).filter(|entry| !entry.is_empty()) {
            let refuse = |why: &str| Err(format!("cannot ship `{entry}` (--files, spark.files): {why}"));
            let (path, name) =
                entry.rsplit_once('#').unwrap_or((entry, entry.rsplit('/').next().unwrap_or(entry)));
            let path = path.strip_prefix("file://").unwrap_or(path);
            if path.contains("://") {
                return refuse("only local files can be shipped; download it first");
            }
            if !is_side_file_name(name) {
                return refuse(&format!("`{name}` is not the name of a file"));
            }
            if listed.insert(name.to_owned(), path.to_owned()).is_some_and(|other| other != path) {
                return refuse(&format!("another file is named `{name}` too; rename one, as PATH#NAME"));
            }
        }
        Ok(listed)
    }
}

/// Whether `name` is one part of a path, and can be written in the list.
pub fn is_side_file_name(name: &str) -> bool {
    Path::new(name).file_name() == Some(name.as_ref()) && !name.contains([',', '#', '\0'])
}
