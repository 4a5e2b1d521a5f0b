//! The local file system, or one that is mounted on every host.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};

use super::{Kind, Location, Store};

pub(super) struct Local;

impl Store for Local {
    fn kind(&self, location: &Location) -> io::Result<Option<Kind>> {
        match fs::metadata(location.path()) {
            Ok(found) if found.is_dir() => Ok(Some(Kind::Directory)),
            Ok(found) if found.is_file() => Ok(Some(Kind::File { len: found.len() })),
            Ok(_) => Ok(Some(Kind::Other)),
            Err(_) if location.path().is_symlink() => Ok(Some(Kind::Other)),
            // A long list of paths is first tried as one name.
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename
                ) =>
            {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    fn children(&self, dir: &Location) -> io::Result<Vec<(OsString, Kind)>> {
        let mut children = Vec::new();
        for entry in fs::read_dir(dir.path())? {
            let name = entry?.file_name();
            children.extend(self.kind(&dir.join(&name))?.map(|kind| (name, kind)));
        }
        Ok(children)
    }

    fn open(&self, file: &Location, offset: u64) -> io::Result<(Box<dyn Read>, u64)> {
        let mut file = File::open(file.path())?;
        let len = file.metadata()?.len();
        file.seek(SeekFrom::Start(offset))?;
        Ok((Box::new(file), len))
    }
}
