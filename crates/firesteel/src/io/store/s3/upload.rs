//! A draft on S3 is a multipart upload to the file's own key, which shows nothing until it is completed.
//!
//! The client cannot list uploads, so each has a note, `ID\nKEY`, in the scratch directory. From those the driver
//! aborts the uploads of attempts that lost, or died with their executor.

use std::io::{self, ErrorKind, Write};
use std::mem;

use firesteel_storage::meter::unmetered;
use object_store::ObjectStoreExt;
use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path as Key;

use super::{S3, key};
use crate::io::store::remote::Running;
use crate::io::store::{Draft, Receipt};

const FIRST_PART_BYTES: usize = 8 << 20;
/// Parts double after this many, so that the 10,000 that S3 allows hold its largest object.
const PARTS_PER_SIZE: usize = 1000;

pub(super) struct Upload {
    s3: S3,
    key: Key,
    receipt: Receipt,
    /// Not metered, since it is freed on a network thread.
    buffer: Vec<u8>,
    sending: Option<Running<PartId>>,
    parts: usize,
    finished: bool,
}

impl Upload {
    pub(super) fn start(s3: &S3, mut receipt: Receipt) -> io::Result<Self> {
        let (note, key, api) = (key(&receipt.draft)?, key(&receipt.file)?, &s3.client.api);
        // Not to be interrupted: nobody could abort an upload whose id never arrived.
        receipt.upload.0 = s3.network.complete(s3.call(api.create_multipart(&key)))?;
        let text = format!("{}\n{key}", receipt.upload.0);
        let upload = Self {
            s3: s3.clone(),
            key,
            receipt,
            buffer: Vec::new(),
            sending: None,
            parts: 0,
            finished: false,
        };
        s3.network.complete(s3.call(api.put(&note, text.into())))?;
        Ok(upload)
    }

    fn part_bytes(&self) -> usize {
        FIRST_PART_BYTES << (self.parts / PARTS_PER_SIZE)
    }

    /// One part travels while the task fills the next.
    fn send(&mut self) -> io::Result<()> {
        self.settle()?;
        let (s3, key, id) = (self.s3.clone(), self.key.clone(), self.receipt.upload.0.clone());
        let (index, data) = (self.parts, mem::take(&mut self.buffer));
        let part = async move { s3.call(s3.client.api.put_part(&key, &id, index, data.into())).await };
        self.sending = Some(self.s3.network.spawn(part));
        self.parts += 1;
        Ok(())
    }

    fn settle(&mut self) -> io::Result<()> {
        if let Some(part) = self.sending.take() {
            self.receipt.upload.1.push(self.s3.network.wait(part.outcome())?.content_id);
        }
        if self.receipt.upload.1.len() < self.parts {
            return Err(io::Error::other("an earlier part was not stored"));
        }
        Ok(())
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unmetered(|| {
            if self.buffer.len() == self.part_bytes() {
                self.send()?;
            }
            let count = bytes.len().min(self.part_bytes() - self.buffer.len());
            self.buffer.extend_from_slice(&bytes[..count]);
            Ok(count)
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Draft for Upload {
    fn finish(mut self: Box<Self>) -> io::Result<Receipt> {
        // The last part is empty only in an empty file, which needs one all the same.
        unmetered(|| self.send().and_then(|()| self.settle()))?;
        self.finished = true;
        Ok(self.receipt.clone())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        unmetered(|| (self.buffer, self.sending) = (Vec::new(), None));
        if !self.finished {
            // If this fails, the note stays for the driver.
            let _ = self.s3.network.complete(async {
                abort(&self.s3, &self.key, &self.receipt.upload.0).await?;
                self.s3.delete(vec![key(&self.receipt.draft)?]).await
            });
        }
    }
}

pub(super) async fn complete(s3: &S3, receipt: &Receipt) -> io::Result<()> {
    let (id, tags) = &receipt.upload;
    let parts = tags.iter().map(|tag| PartId { content_id: tag.clone() }).collect();
    s3.call(s3.client.api.complete_multipart(&key(&receipt.file)?, id, parts)).await.map(drop)
}

pub(super) async fn abort_noted(s3: &S3, note: &Key) -> io::Result<()> {
    let text = match s3.call(async { s3.client.api.get(note).await?.bytes().await }).await {
        // Its task has just aborted it.
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        text => String::from_utf8_lossy(&text?).into_owned(),
    };
    let (id, key) =
        text.split_once('\n').ok_or_else(|| io::Error::other(format!("{note} names no upload")))?;
    abort(s3, &Key::parse(key).map_err(io::Error::other)?, id).await
}

/// It is no error if the upload has ended already.
async fn abort(s3: &S3, key: &Key, id: &str) -> io::Result<()> {
    match s3.call(s3.client.api.abort_multipart(key, &id.to_owned())).await {
        Err(error) if error.kind() == ErrorKind::NotFound || error.to_string().contains("NoSuchUpload") => {
            Ok(())
        }
        outcome => outcome,
    }
}
