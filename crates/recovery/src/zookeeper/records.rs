//! Records as nodes.

use std::collections::HashSet;
use std::time::Instant;

use tokio::time::sleep;
use zookeeper_client::{CheckWriteError, Client, CreateMode, Error};

use super::settings::Settings;
use super::{RETRY_INTERVAL, failure, tree};
use crate::lease::Lease;
use crate::{Change, Record, RecoveryError, record};

pub(super) const ANY_VERSION: i32 = -1;
/// Far below ZooKeeper's 1 MB, since the lease's renewal queues behind a request. A larger record goes alone.
const BATCH_BYTES: usize = 256 << 10;
/// More than an operation's headers and ACL.
const OPERATION_BYTES: usize = 128;

pub(super) async fn load(client: &Client, settings: &Settings) -> Result<Vec<Record>, Error> {
    let mut names = client.list_children(&settings.records).await?;
    names.retain(|name| record::is_name(name));
    let answers = tree::pipelined(names.iter().map(|name| client.get_data(&path(settings, name)))).await;
    names.into_iter().zip(answers).map(|(name, answer)| Ok(Record { name, data: answer?.0 })).collect()
}

pub(super) struct Writer {
    /// The leader's election node. Every request checks it, so none succeeds once another master leads.
    fence: String,
    /// The records that exist, since ZooKeeper has no "create or replace". Unknown after any failure, for a request
    /// that lost its answer may have been carried out.
    existing: Option<HashSet<String>>,
}

impl Writer {
    pub(super) fn new(fence: String, records: &[Record]) -> Self {
        Self { fence, existing: Some(records.iter().map(|record| record.name.clone()).collect()) }
    }

    /// No name may be changed twice. The caller stops polling this when the lease ends.
    pub(super) async fn commit(
        &mut self,
        client: &Client,
        settings: &Settings,
        lease: &Lease,
        mut changes: &[Change],
    ) -> Result<(), RecoveryError> {
        while !changes.is_empty() {
            let (batch, rest) = changes.split_at(batch_length(settings, changes));
            let start = Instant::now();
            while let Err(error) = self.write(client, settings, batch).await {
                let error = match error {
                    CheckWriteError::CheckFailed { source: Error::NoNode } => {
                        lease.end();
                        return Err(RecoveryError::Deposed);
                    }
                    CheckWriteError::CheckFailed { source }
                    | CheckWriteError::RequestFailed { source }
                    | CheckWriteError::OperationFailed { source, .. } => source,
                };
                // An outage this long would have ended the lease, so the request itself is at fault: a server answers
                // one that is too large for it by hanging up.
                if failure::is_lasting(&error) || start.elapsed() > client.session_timeout() {
                    return Err(settings.refusal(&error));
                }
                // Longer than a renewal's pause, so that this request cannot take every renewal down with it.
                sleep(RETRY_INTERVAL * 2).await;
            }
            changes = rest;
        }
        Ok(())
    }

    async fn write(
        &mut self,
        client: &Client,
        settings: &Settings,
        batch: &[Change],
    ) -> Result<(), CheckWriteError> {
        let mut existing = match self.existing.take() {
            Some(existing) => existing,
            None => {
                client.sync(&settings.records).await?;
                client.list_children(&settings.records).await?.into_iter().collect()
            }
        };
        let mut request = client.new_check_writer(&self.fence, None)?;
        let options = CreateMode::Persistent.with_acls(settings.acls());
        for change in batch {
            let path = path(settings, change.name());
            match change {
                Change::Save(new) if existing.insert(new.name.clone()) => {
                    request.add_create(&path, &new.data, &options)?
                }
                Change::Save(record) => request.add_set_data(&path, &record.data, None)?,
                Change::Remove(name) if existing.remove(name) => request.add_delete(&path, None)?,
                Change::Remove(_) => {}
            }
        }
        request.commit().await?;
        self.existing = Some(existing);
        Ok(())
    }
}

/// How many of the changes go in the next request: at least one.
fn batch_length(settings: &Settings, changes: &[Change]) -> usize {
    let mut bytes = 0;
    let fits = |change: &&Change| {
        bytes += OPERATION_BYTES + settings.records.len() + change.name().len();
        if let Change::Save(record) = change {
            bytes += record.data.len();
        }
        bytes <= BATCH_BYTES
    };
    changes.iter().take_while(fits).count().max(1)
}

fn path(settings: &Settings, name: &str) -> String {
    format!("{}/{name}", settings.records)
}
