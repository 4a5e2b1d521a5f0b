//! Waiting in the queue of masters.

use std::time::Instant;

use tokio::time::timeout;
use tracing::info;
use zookeeper_client::{Client, CreateMode, Error};

use super::failure::Failure;
use super::settings::Settings;
use crate::election::Rival;

/// Returns the path of this session's node, once that is the first. It can be called again after any failure.
pub(super) async fn wait_for_turn(
    client: &Client,
    settings: &Settings,
    rival: &Rival,
) -> Result<String, Failure> {
    // The name lets a session find a node whose creation was never acknowledged.
    let prefix = format!("{:016x}-", client.session_id().0);
    let mut leader: Option<(String, Instant)> = None;
    client.sync(&settings.election).await?;
    loop {
        let (names, watcher) = client.list_and_watch_children(&settings.election).await?;
        let first = names.iter().filter_map(|name| Some((sequence(name)?, name))).min();
        let Some((_, first)) = first.filter(|_| names.iter().any(|name| name.starts_with(&prefix))) else {
            let data = format!("{} {}", settings.address, settings.fingerprint());
            let options = CreateMode::EphemeralSequential.with_acls(settings.acls());
            client.create(&format!("{}/{prefix}", settings.election), data.as_bytes(), &options).await?;
            continue;
        };
        let path = format!("{}/{first}", settings.election);
        if first.starts_with(&prefix) {
            rival.set(None);
            return Ok(path);
        }

        let data = match client.get_data(&path).await {
            Ok((data, _)) => String::from_utf8(data).unwrap_or_default(),
            Err(Error::NoAuth) => String::new(),
            Err(Error::NoNode) => continue,
            Err(error) => return Err(error.into()),
        };
        let (address, fingerprint) = data.split_once(' ').unwrap_or_default();
        let is_peer = fingerprint == settings.fingerprint();
        rival.set(address.parse().ok().filter(|_| is_peer));
        leader.take_if(|(known, _)| *known != path);
        let (_, since) = leader.get_or_insert_with(|| {
            info!("Another master is first in {}; standing by until it ends", settings.place());
            (path, Instant::now())
        });
        // The node may be that of a dead master from before the cluster had a credential, and then it expires.
        if !is_peer && since.elapsed() > client.session_timeout() * 2 {
            return Err(settings.wrong_credential().into());
        }
        // No watch tells of a changed ACL.
        let _ = timeout(client.session_timeout() / 2, watcher.changed()).await;
    }
}

fn sequence(name: &str) -> Option<i64> {
    name.split_once('-')?.1.parse().ok()
}
