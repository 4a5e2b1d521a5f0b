//! HDFS, through hdfs-native.

use std::borrow::Cow;
use std::ffi::OsString;
use std::io::{self, ErrorKind, Read, Write};
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use firesteel_storage::meter::unmetered;
use hdfs_native::client::FileStatus;
use hdfs_native::file::FileWriter;
use hdfs_native::{Client, ClientBuilder, HdfsError, WriteOptions};

use super::environment::Settings;
use super::remote::{self, Network, RangeReader};
use super::{Draft, Kind, Location, Receipt, Renamer, Store};

const DEFAULT_PORT: u16 = 8020;
const DIRECTORY_MODE: u32 = 0o755;

#[derive(Clone)]
struct Hdfs {
    client: Arc<Client>,
    network: Network,
    write_options: WriteOptions,
}

pub(super) fn connect(authority: &str, settings: &Settings, network: Network) -> io::Result<Arc<dyn Store>> {
    let default = || Some(settings.get("fs.defaultFS")?.strip_prefix("hdfs://")?.trim_end_matches('/'));
    let authority = Some(authority).filter(|name| !name.is_empty()).or_else(default).ok_or_else(|| {
        io::Error::other(
            "it names no NameNode: write hdfs://HOST:PORT/PATH, or point HADOOP_CONF_DIR at a core-site.xml that sets \
             fs.defaultFS",
        )
    })?;
    let (mut url, mut config) = (format!("hdfs://{authority}"), settings.0.clone());
    if settings.get(&format!("dfs.ha.namenodes.{authority}")).is_none() {
        // With no standby to wait for, a mistyped address should fail in seconds and not in minutes.
        config.entry("dfs.client.failover.max.attempts".to_owned()).or_insert_with(|| "3".to_owned());
        if !authority.contains(':') {
            url = format!("{url}:{DEFAULT_PORT}");
        }
    }
    let mut builder = ClientBuilder::new()
        .with_url(url)
        .with_config(config)
        // The driver has read its files into the settings; a worker's own must not add to them.
        .with_config_dir("/dev/null")
        .with_io_runtime(network.0.handle().clone());
    // Under Kerberos, naming a user would ask to impersonate them.
    if settings.get("hadoop.security.authentication").is_none_or(|method| method == "simple")
        && let Some(user) = settings.get("user.name")
    {
        builder = builder.with_user(user);
    }
    let write_options = WriteOptions {
        block_size: number(settings, "dfs.blocksize")?,
        replication: number(settings, "dfs.replication")?,
        create_parent: false,
        ..WriteOptions::default()
    };
    Ok(Arc::new(Hdfs { client: Arc::new(builder.build().map_err(explain)?), network, write_options }))
}

/// With Hadoop's binary suffixes.
fn number<T: TryFrom<u64>>(settings: &Settings, key: &str) -> io::Result<Option<T>> {
    let parse = |text: &str| {
        let text = text.to_ascii_lowercase();
        let scaled =
            "kmgt".chars().zip(1..).find_map(|(unit, power)| Some((text.strip_suffix(unit)?, power)));
        let (digits, power) = scaled.unwrap_or((&text, 0));
        digits.parse::<u64>().ok()?.checked_mul(1024u64.pow(power))?.try_into().ok()
    };
    let invalid = |text| io::Error::other(format!("{key} is `{text}`: write a number, such as 3 or 128m"));
    settings.get(key).map(|text| parse(text).ok_or_else(|| invalid(text))).transpose()
}

/// Without the stack trace that the NameNode sends along.
fn explain(error: HdfsError) -> io::Error {
    let first_line = |text: &str| text.lines().next().unwrap_or_default().to_owned();
    match error {
        HdfsError::FileNotFound(_) => io::Error::new(ErrorKind::NotFound, "no such file or directory"),
        HdfsError::IOError(cause) => io::Error::other(format!(
            "{cause}. Check the NameNode's address, and that this host reaches it and the DataNodes"
        )),
        HdfsError::RPCError(class, message) if class.ends_with("AccessControlException") => {
            io::Error::other(format!("{}. HADOOP_USER_NAME chooses the user", first_line(&message)))
        }
        HdfsError::RPCError(class, message) | HdfsError::FatalRPCError(class, message) => {
            io::Error::other(format!("{} ({class})", first_line(&message)))
        }
        other => io::Error::other(first_line(&other.to_string())),
    }
}

fn path(location: &Location) -> Cow<'_, str> {
    location.path().to_string_lossy()
}

fn kind(status: &FileStatus) -> Kind {
    if status.isdir {
        return Kind::Directory;
    }
    Kind::File { len: status.length as u64, block_size: status.blocksize.and_then(NonZeroU64::new) }
}

impl Hdfs {
    fn wait<T: Send>(&self, call: impl Future<Output = hdfs_native::Result<T>> + Send) -> io::Result<T> {
        self.network.wait(async { call.await.map_err(explain) })
    }

    async fn delete(&self, location: &Location, recursive: bool) -> io::Result<()> {
        self.client.delete(&path(location), recursive).await.map(drop).map_err(explain)
    }

    async fn move_to(&self, from: &Location, to: &Location) -> io::Result<()> {
        self.client.rename(&path(from), &path(to), false).await.map_err(explain)
    }
}

impl Store for Hdfs {
    fn kind(&self, location: &Location) -> io::Result<Option<Kind>> {
        match self.wait(self.client.get_file_info(&path(location))) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            status => Ok(Some(kind(&status?))),
        }
    }

    fn children(&self, dir: &Location) -> io::Result<Vec<(OsString, Kind)>> {
        let children = self.wait(self.client.list_status(&path(dir), false))?;
        let name = |child: &FileStatus| child.path.rsplit('/').next().unwrap_or_default().into();
        Ok(children.iter().map(|child| (name(child), kind(child))).collect())
    }

    fn open(&self, file: &Location, offset: u64) -> io::Result<(Box<dyn Read>, u64)> {
        let file = Arc::new(self.wait(self.client.read(&path(file)))?);
        let len = file.file_length() as u64;
        let reader = RangeReader::new(self.network, Bytes::new(), offset..len, move |range| {
            let file = file.clone();
            async move {
                file.read_range(range.start as usize, (range.end - range.start) as usize)
                    .await
                    .map_err(explain)
            }
        });
        Ok((Box::new(reader), len))
    }

    fn read_range(&self, file: &Location, range: Range<u64>) -> io::Result<(Vec<u8>, u64)> {
        let (bytes, len) = self.wait(async {
            let file = self.client.read(&path(file)).await?;
            let bytes =
                match (range.end as usize).min(file.file_length()).saturating_sub(range.start as usize) {
                    0 => Bytes::new(),
                    wanted => file.read_range(range.start as usize, wanted).await?,
                };
            Ok((bytes, file.file_length() as u64))
        })?;
        Ok((remote::adopt(bytes), len))
    }

    fn create_dir(&self, dir: &Location) -> io::Result<()> {
        self.wait(self.client.mkdirs(&path(dir), DIRECTORY_MODE, true))
    }

    fn create_empty(&self, file: &Location) -> io::Result<()> {
        self.wait(async { self.client.create(&path(file), &self.write_options).await?.close().await })
    }

    fn draft(&self, file: &Location, scratch: &Location) -> io::Result<Box<dyn Draft>> {
        let receipt = Receipt::new(file, scratch);
        let writer = Some(self.wait(self.client.create(&path(&receipt.draft), &self.write_options))?);
        Ok(Box::new(HdfsDraft { hdfs: self.clone(), writer, receipt }))
    }

    fn publish(&self, drafts: &[Receipt]) -> io::Result<()> {
        self.network.wait(remote::all(
            drafts.iter().map(|receipt| self.move_to(&receipt.draft, &receipt.file)).collect(),
        ))
    }

    fn remove_files(&self, files: &[Location]) -> io::Result<()> {
        self.network.complete(remote::all(files.iter().map(|file| self.delete(file, false)).collect()))
    }

    fn remove_dir(&self, dir: &Location) -> io::Result<()> {
        self.network.complete(self.delete(dir, true))
    }

    fn renamer(&self) -> Option<&dyn Renamer> {
        Some(self)
    }
}

impl Renamer for Hdfs {
    fn rename(&self, from: &Location, to: &Location) -> io::Result<()> {
        self.network.wait(self.move_to(from, to))
    }
}

struct HdfsDraft {
    hdfs: Hdfs,
    /// Until the file is closed.
    writer: Option<FileWriter>,
    receipt: Receipt,
}

impl Write for HdfsDraft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(writer) = &mut self.writer else { return Ok(0) };
        self.hdfs.wait(async { writer.write_bytes(Bytes::copy_from_slice(bytes)).await })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Draft for HdfsDraft {
    fn finish(mut self: Box<Self>) -> io::Result<Receipt> {
        if let Some(writer) = &mut self.writer {
            self.hdfs.wait(writer.close())?;
        }
        unmetered(|| self.writer = None);
        Ok(self.receipt.clone())
    }
}

impl Drop for HdfsDraft {
    fn drop(&mut self) {
        if unmetered(|| self.writer.take().is_some()) {
            // Gives its share of a quota to the next attempt. Failing that, it goes with its directory.
            let _ = self.hdfs.remove_files(std::slice::from_ref(&self.receipt.draft));
        }
    }
}
