//! What `firesteel-master` does with the cluster's credential, besides using it.

use std::time::Duration;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::{Address, Credential, Network, TransportError};

use crate::daemon::{Result, announce};

pub fn create(conf: &Conf) -> Result<()> {
    let path = Credential::location(conf);
    if path.try_exists()? {
        let path = path.display();
        return Err(
            format!("there is a credential at {path} already: to replace it, move it away first").into()
        );
    }
    announce(&Credential::create(&path)?.path().display().to_string());
    Ok(())
}

/// A master needs one if it listens on a `host` beyond loopback, unless the cluster is open, or if it is told to use one.
pub async fn create_if_needed(conf: &Conf, host: &str) -> Result<()> {
    let path = Credential::location(conf);
    if path.try_exists().unwrap_or(true) {
        return Ok(());
    }
    let trial = Network::new(conf, None).listen(&Address::new(host.trim_matches(['[', ']']), 0)).await;
    if matches!(trial, Err(TransportError::Unprotected { .. }))
        || conf.get(&keys::AUTHENTICATE)
        || conf.is_set(&keys::CREDENTIAL_FILE)
    {
        announce(&format!("credential created: {}", Credential::create(&path)?.path().display()));
    }
    Ok(())
}

pub fn print_token(conf: &Conf, lifetime: Duration) -> Result<()> {
    let credential = Credential::find(conf)?.ok_or_else(|| {
        format!(
            "there is no credential at {} to make a token from. A cluster without one needs no token; if it has one, \
             name the file in FIRESTEEL_CREDENTIAL_FILE",
            Credential::location(conf).display()
        )
    })?;
    announce(&credential.token(lifetime));
    Ok(())
}
