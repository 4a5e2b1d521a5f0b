//! S3, and servers that speak its protocol, through object_store.

mod client;
mod upload;

use std::ffi::OsString;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt, PutPayload};

use super::environment::Settings;
use super::remote::{self, FIRST_RANGE_BYTES, Network, RangeReader};
use super::{Draft, Kind, Location, Receipt, Renamer, Store};
use client::Client;
use upload::Upload;

/// Stands for a directory that has been made, so that a task can tell when it has been removed.
const DIRECTORY_MARKER: &str = ".directory";

#[derive(Clone)]
struct S3 {
    client: Arc<Client>,
    network: Network,
}

pub(super) fn connect(bucket: &str, settings: &Settings, network: Network) -> io::Result<Arc<dyn Store>> {
    Ok(Arc::new(S3 { client: Arc::new(Client::new(bucket, settings)?), network }))
}

fn key(location: &Location) -> io::Result<Key> {
    Key::parse(location.path().to_string_lossy()).map_err(io::Error::other)
}

fn file(object: &ObjectMeta) -> Kind {
    Kind::File { len: object.size, block_size: None }
}

impl S3 {
    async fn call<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> io::Result<T> {
        request.await.map_err(|error| self.client.explain(error))
    }

    fn wait<T: Send>(&self, request: impl Future<Output = object_store::Result<T>> + Send) -> io::Result<T> {
        self.network.wait(self.call(request))
    }

    async fn head(&self, key: &Key) -> io::Result<Option<ObjectMeta>> {
        match self.call(self.client.api.head(key)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            found => found.map(Some),
        }
    }

    /// With a `tag`, only from the version that has it.
    async fn get(
        &self,
        key: &Key,
        range: Range<u64>,
        tag: Option<String>,
    ) -> io::Result<(Bytes, ObjectMeta)> {
        let options = GetOptions { range: Some(range.into()), if_match: tag, ..GetOptions::default() };
        let answer = self.call(self.client.api.get_opts(key, options)).await?;
        let object = answer.meta.clone();
        Ok((self.call(answer.bytes()).await?, object))
    }

    /// As much of `range` as there is.
    async fn get_available(&self, key: &Key, range: Range<u64>) -> io::Result<(Bytes, ObjectMeta)> {
        match self.get(key, range.clone(), None).await {
            // The status of a range that starts at the end, as every range of an empty file does.
            Err(error) if error.to_string().contains("416") => match self.head(key).await? {
                Some(object) if object.size <= range.start => Ok((Bytes::new(), object)),
                _ => Err(error),
            },
            outcome => outcome,
        }
    }

    async fn delete(&self, keys: Vec<Key>) -> io::Result<()> {
        let deleted = self.client.api.delete_stream(stream::iter(keys).map(Ok).boxed());
        self.call(deleted.try_collect::<Vec<_>>()).await.map(drop)
    }
}

impl Store for S3 {
    fn kind(&self, location: &Location) -> io::Result<Option<Kind>> {
        let key = key(location)?;
        if key.as_ref().is_empty() {
            return Ok(Some(Kind::Directory));
        }
        if let Some(object) = self.network.wait(self.head(&key))? {
            return Ok(Some(file(&object)));
        }
        let options = PaginatedListOptions { max_keys: Some(1), ..PaginatedListOptions::default() };
        let page = self.wait(self.client.api.list_paginated(Some(&format!("{key}/")), options))?;
        Ok((!page.result.objects.is_empty() || page.page_token.is_some()).then_some(Kind::Directory))
    }

    fn children(&self, dir: &Location) -> io::Result<Vec<(OsString, Kind)>> {
        let dir = key(dir)?;
        let listing = self.wait(self.client.api.list_with_delimiter(Some(&dir)))?;
        let files = listing.objects.iter().map(|object| (&object.location, file(object)));
        let all = files.chain(listing.common_prefixes.iter().map(|prefix| (prefix, Kind::Directory)));
        // Consoles and Hadoop mark a directory with an empty object named `DIR/`.
        let children = all.filter(|(key, _)| **key != dir);
        Ok(children.filter_map(|(key, kind)| Some((key.filename()?.into(), kind))).collect())
    }

    fn open(&self, file: &Location, offset: u64) -> io::Result<(Box<dyn Read>, u64)> {
        let (s3, key) = (self.clone(), key(file)?);
        // One request is all that a small file takes.
        let (first, object) =
            self.network.wait(self.get_available(&key, offset..offset + FIRST_RANGE_BYTES))?;
        let (len, tag) = (object.size, object.e_tag);
        let rest = offset + first.len() as u64..len;
        let reader = RangeReader::new(self.network, first, rest, move |range| {
            let (s3, key, tag) = (s3.clone(), key.clone(), tag.clone());
            async move { Ok(s3.get(&key, range, tag).await?.0) }
        });
        Ok((Box::new(reader), len))
    }

    fn read_range(&self, file: &Location, range: Range<u64>) -> io::Result<(Vec<u8>, u64)> {
        let (bytes, object) = self.network.wait(self.get_available(&key(file)?, range))?;
        Ok((remote::adopt(bytes), object.size))
    }

    fn create_dir(&self, dir: &Location) -> io::Result<()> {
        self.create_empty(&dir.join(DIRECTORY_MARKER))
    }

    fn create_empty(&self, file: &Location) -> io::Result<()> {
        self.wait(self.client.api.put(&key(file)?, PutPayload::new())).map(drop)
    }

    fn draft(&self, file: &Location, scratch: &Location) -> io::Result<Box<dyn Draft>> {
        let upload = Upload::start(self, Receipt::new(file, scratch))?;
        // Its note is written before this check, and the marker is removed before the notes are listed. So either
        // this task aborts the upload, or whoever removes the directory does.
        match self.network.wait(self.head(&key(&scratch.join(DIRECTORY_MARKER))?))? {
            Some(_) => Ok(Box::new(upload)),
            None => Err(io::Error::other(format!("{scratch} has been removed"))),
        }
    }

    fn publish(&self, drafts: &[Receipt]) -> io::Result<()> {
        self.network
            .wait(remote::all(drafts.iter().map(|receipt| upload::complete(self, receipt)).collect()))?;
        self.remove_files(&drafts.iter().map(|receipt| receipt.draft.clone()).collect::<Vec<_>>())
    }

    fn remove_files(&self, files: &[Location]) -> io::Result<()> {
        self.network.complete(self.delete(files.iter().map(key).collect::<io::Result<_>>()?))
    }

    fn remove_dir(&self, dir: &Location) -> io::Result<()> {
        self.network.complete(async {
            self.delete(vec![key(&dir.join(DIRECTORY_MARKER))?]).await?;
            let objects = self.client.api.list(Some(&key(dir)?));
            let keys: Vec<Key> = self.call(objects.map_ok(|object| object.location).try_collect()).await?;
            let notes = keys
                .iter()
                .filter(|key| key.filename().is_some_and(|name| name.starts_with(Receipt::PREFIX)));
            remote::all(notes.map(|note| upload::abort_noted(self, note)).collect()).await?;
            self.delete(keys).await
        })
    }

    fn renamer(&self) -> Option<&dyn Renamer> {
        None
    }
}
