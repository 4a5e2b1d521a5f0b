//! Stores the credential that `start-workers.sh` sends to a worker's host.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{self, Path, PathBuf};

use firesteel_rpc::Credential;
use tempfile::NamedTempFile;

const MAX_BYTES: u64 = 64 << 10;

#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    #[error(
        "no whole credential came on standard input. If start-workers.sh sent it, take -n out of SPARK_SSH_OPTS, \
         and keep this host's login scripts from reading their input"
    )]
    Incomplete,
    #[error(
        "cannot store the credential at {}: {source}. Name a place that this user can write to in \
         FIRESTEEL_CREDENTIAL_FILE",
        path.display()
    )]
    Unwritable { path: PathBuf, source: io::Error },
}

/// Returns what to tell the operator. Hosts that share `path`, with each other or with the sender, may all do this
/// at once.
pub fn receive(input: impl Read, path: &Path) -> Result<String, DeliveryError> {
    let unwritable = |source| DeliveryError::Unwritable { path: path.to_owned(), source };
    let mut pem = Vec::new();
    input.take(MAX_BYTES).read_to_end(&mut pem).map_err(|_| DeliveryError::Incomplete)?;
    let old = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        read => Some(read.map_err(unwritable)?),
    };
    if old.as_ref() == Some(&pem) && Credential::load(path).is_ok() {
        return Ok(format!("The cluster's credential is at {} already", path.display()));
    }

    let path = &path::absolute(path).map_err(unwritable)?;
    let directory = path.parent().unwrap_or(path);
    let new = write_private(directory, &pem).map_err(unwritable)?;
    Credential::load(new.path()).map_err(|_| DeliveryError::Incomplete)?;
    let store = || {
        let kept = old.filter(|old| *old != pem).map(|old| keep(directory, path, &old)).transpose()?;
        new.persist(path)?;
        File::open(directory)?.sync_all().map(|()| kept)
    };
    Ok(match store().map_err(unwritable)? {
        None => format!("Stored the cluster's credential at {}", path.display()),
        Some(kept) => {
            format!(
                "Replaced a different credential at {}, which is kept as {}",
                path.display(),
                kept.display()
            )
        }
    })
}

/// With mode 0600 from the start.
fn write_private(directory: &Path, content: &[u8]) -> io::Result<NamedTempFile> {
    fs::create_dir_all(directory)?;
    let mut file = NamedTempFile::new_in(directory)?;
    file.write_all(content)?;
    file.as_file().sync_all().map(|()| file)
}

/// Never over one that was kept earlier.
fn keep(directory: &Path, path: &Path, old: &[u8]) -> io::Result<PathBuf> {
    let mut number = 1;
    loop {
        let kept = path.with_added_extension(format!("old-{number}"));
        match write_private(directory, old)?.persist_noclobber(&kept) {
            Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => return Err(failure.error),
            Err(_) if !fs::read(&kept).is_ok_and(|there| there == old) => number += 1,
            _ => return Ok(kept),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;
    use std::thread;

    use super::*;

    fn new_pem() -> Vec<u8> {
        let directory = tempfile::tempdir().unwrap();
        fs::read(Credential::create(&directory.path().join("new")).unwrap().path()).unwrap()
    }

    /// Of every file, in order of name. All must be private.
    fn contents(directory: &Path) -> Vec<Vec<u8>> {
        let mut paths: Vec<_> = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        assert!(paths.iter().all(|path| fs::metadata(path).unwrap().permissions().mode() & 0o777 == 0o600));
        paths.iter().map(|path| fs::read(path).unwrap()).collect()
    }

    #[test]
    fn hosts_that_share_a_directory_keep_each_earlier_credential_once() {
        let root = tempfile::tempdir().unwrap();
        let path = root.path().join("conf/credential.pem");
        let [first, second, third] = [(); 3].map(|()| new_pem());
        for pem in [&first, &second, &third] {
            thread::scope(|hosts| {
                (0..8).for_each(|_| drop(hosts.spawn(|| receive(&pem[..], &path).unwrap())))
            });
        }
        assert_eq!(contents(&root.path().join("conf")), [third, first, second]);
    }

    #[test]
    fn a_transfer_that_is_cut_short_changes_nothing() {
        let root = tempfile::tempdir().unwrap();
        let (path, old, new) = (root.path().join("credential.pem"), new_pem(), new_pem());
        receive(&old[..], &path).unwrap();
        for end in (0..new.len() - 10).step_by(41) {
            assert!(matches!(receive(&new[..end], &path), Err(DeliveryError::Incomplete)), "at {end}");
        }
        assert_eq!(contents(root.path()), [old]);
    }

    #[test]
    fn a_copy_that_everyone_can_read_is_made_private() {
        let root = tempfile::tempdir().unwrap();
        let (path, pem) = (root.path().join("credential.pem"), new_pem());
        fs::write(&path, &pem).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o644)).unwrap();
        receive(&pem[..], &path).unwrap();
        assert_eq!(contents(root.path()), [pem]);
    }
}
