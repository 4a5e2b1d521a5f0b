//! Firesteel's nodes, and who may touch them. Spark's own, beside them, are never read or changed.
//!
//! ```text
//! DIR/firesteel                              the version of this arrangement
//! DIR/firesteel/election/SESSION-SEQUENCE    ephemeral: a master's HOST:PORT, a space, its credential's fingerprint
//! DIR/firesteel/records/NAME                 a record's data
//! ```

use std::collections::VecDeque;

use tracing::warn;
use zookeeper_client::{Acl, Acls, Client, CreateMode, Error};

use super::failure::Failure;
use super::settings::{DIR_KEY, Settings, USER};
use crate::layout;

/// How many requests are under way at once.
const PIPELINE_DEPTH: usize = 256;

/// Creates what is missing, unless the layout is one that this release cannot read.
pub(super) async fn prepare(client: &Client, settings: &Settings) -> Result<(), Failure> {
    if client.check_stat(&settings.root).await?.is_none() {
        create_root(client, settings).await.map_err(|error| match error {
            // No master's credential is in the way yet, so this is an administrator's ACL.
            Error::NoAuth => Failure::Fatal(settings.refusal(&error)),
            _ => Failure::Client(error),
        })?;
    }
    check_layout(client, settings).await?;
    for path in [&settings.election, &settings.records] {
        create(client, path, &[], settings.acls()).await?;
    }
    Ok(())
}

pub(super) async fn check_layout(client: &Client, settings: &Settings) -> Result<(), Failure> {
    let (stored, _) = client.get_data(&settings.root).await?;
    Ok(layout::check(&stored, settings.place(), DIR_KEY)?)
}

async fn create_root(client: &Client, settings: &Settings) -> Result<(), Error> {
    if !settings.dir.is_empty() && client.check_stat(&settings.dir).await?.is_none() {
        // Open, because Spark or other clusters may share it.
        client.mkdir(&settings.dir, &CreateMode::Persistent.with_acls(Acls::anyone_all())).await?;
    }
    create(client, &settings.root, layout::VERSION.to_string().as_bytes(), settings.acls()).await
}

async fn create(client: &Client, path: &str, data: &[u8], acls: Acls<'_>) -> Result<(), Error> {
    match client.create(path, data, &CreateMode::Persistent.with_acls(acls)).await {
        Ok(_) | Err(Error::NodeExists) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Closes nodes that were made without a credential to all but the holders of this one.
pub(super) async fn tighten(client: &Client, settings: &Settings) -> Result<(), Error> {
    if settings.credential.is_none() {
        return Ok(());
    }
    let is_ours = |acl: &Acl| acl.scheme() == "digest" && acl.id().split(':').next() == Some(USER);
    let mut is_tight = true;
    for path in [&settings.root, &settings.election, &settings.records] {
        is_tight &= matches!(&client.get_acl(path).await?.0[..], [only] if is_ours(only));
    }
    if is_tight {
        return Ok(());
    }
    let acls = settings.acls();
    for parent in [&settings.election, &settings.records] {
        // First, so that no child appears after the listing.
        client.set_acl(parent, &acls, None).await?;
        let children = client.list_children(parent).await?;
        let paths: Vec<_> = children.iter().map(|child| format!("{parent}/{child}")).collect();
        for result in pipelined(paths.iter().map(|path| client.set_acl(path, &acls, None))).await {
            match result {
                // A standby with another credential, which will find itself locked out.
                Err(Error::NoAuth) if *parent == settings.election => {}
                Ok(_) | Err(Error::NoNode) => {}
                Err(error) => return Err(error),
            }
        }
    }
    // Last, so that a master that dies on the way leaves the next one a reason to start again.
    client.set_acl(&settings.root, &acls, None).await?;
    warn!("{} was open to every client; from now on it needs the cluster's credential", settings.place());
    Ok(())
}

/// The answers in order. The client sends a request when its future is made, not when that is polled.
pub(super) async fn pipelined<F: Future>(mut requests: impl Iterator<Item = F>) -> Vec<F::Output> {
    let mut sent: VecDeque<_> = requests.by_ref().take(PIPELINE_DEPTH).collect();
    let mut answers = Vec::new();
    while let Some(oldest) = sent.pop_front() {
        answers.push(oldest.await);
        sent.extend(requests.next());
    }
    answers
}
