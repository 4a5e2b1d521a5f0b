//! Where ZooKeeper is, and who this master is there.

use std::time::Duration;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::{Address, Credential};
use zookeeper_client::{Acls, Client, Error};

use crate::RecoveryError;

pub(super) const DIR_KEY: &str = keys::ZOOKEEPER_DIR.name();
pub(super) const USER: &str = "firesteel";
const DEFAULT_PORT: u16 = 2181;
/// The protocol counts milliseconds in 31 bits. Servers grant far less anyway.
const MAX_SESSION_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Settings {
    pub(super) servers: String,
    /// `spark.deploy.zookeeper.dir`, below any path in the URL. Empty for ZooKeeper's root.
    pub(super) dir: String,
    pub(super) root: String,
    pub(super) election: String,
    pub(super) records: String,
    pub(super) address: Address,
    pub(super) credential: Option<Credential>,
    session_timeout: Duration,
}

impl Settings {
    pub(super) fn new(
        conf: &Conf,
        address: Address,
        credential: Option<Credential>,
    ) -> Result<Self, RecoveryError> {
        let (key, wanted) = (keys::ZOOKEEPER_URL.name(), "ZooKeeper's servers, as HOST:PORT,HOST:PORT");
        let url =
            conf.get(&keys::ZOOKEEPER_URL).ok_or(RecoveryError::Unset { mode: "ZOOKEEPER", key, wanted })?;
        let (servers, chroot) =
            parse_url(&url).ok_or_else(|| RecoveryError::Setting { key, value: url.clone(), wanted })?;
        let (value, wanted) = (conf.get(&keys::ZOOKEEPER_DIR), "the path of a node, such as /spark");
        let dir = match parse_path(&value) {
            Some(dir) => format!("{chroot}{dir}"),
            None => return Err(RecoveryError::Setting { key: DIR_KEY, value, wanted }),
        };
        let root = format!("{dir}/firesteel");
        Ok(Self {
            servers,
            election: format!("{root}/election"),
            records: format!("{root}/records"),
            dir,
            root,
            address,
            credential,
            session_timeout: conf.get(&keys::ZOOKEEPER_SESSION_TIMEOUT).min(MAX_SESSION_TIMEOUT),
        })
    }

    /// Tries each server once, since the client's own pauses between rounds keep doubling.
    pub(super) async fn connect(&self) -> Result<Client, Error> {
        let mut connector =
            Client::connector().with_session_timeout(self.session_timeout).with_fail_eagerly();
        if let Some(credential) = &self.credential {
            let password =
                credential.derive_secret("firesteel zookeeper 1").map(|byte| format!("{byte:02x}"));
            connector = connector.with_auth("digest", format!("{USER}:{}", password.concat()).as_bytes());
        }
        connector.connect(&self.servers).await
    }

    /// Whoever can write a driver's record can have the cluster run a program.
    pub(super) fn acls(&self) -> Acls<'static> {
        if self.credential.is_some() { Acls::creator_all() } else { Acls::anyone_all() }
    }

    pub(super) fn fingerprint(&self) -> &str {
        self.credential.as_ref().map_or("none", Credential::fingerprint)
    }

    pub(super) fn place(&self) -> String {
        format!("{} in ZooKeeper at {}", self.root, self.servers)
    }

    pub(super) fn refusal(&self, cause: &Error) -> RecoveryError {
        RecoveryError::ZooKeeper { place: self.place(), cause: cause.to_string() }
    }

    pub(super) fn wrong_credential(&self) -> RecoveryError {
        let (theirs, ours) = match &self.credential {
            Some(credential) => ("another credential or none", credential.path().display().to_string()),
            None => ("a credential", "none".to_owned()),
        };
        RecoveryError::Credential { place: self.place(), theirs, ours }
    }
}

/// Splits ZooKeeper's usual `HOST[:PORT],HOST[:PORT][/PATH]`.
fn parse_url(url: &str) -> Option<(String, &str)> {
    let (servers, chroot) = url.find('/').map_or((url, "/"), |at| url.split_at(at));
    let parse = |server: &str| {
        let address =
            server.parse::<Address>().or_else(|_| format!("{server}:{DEFAULT_PORT}").parse()).ok()?;
        (address.port != 0).then(|| address.to_string())
    };
    let servers: Option<Vec<_>> = servers.split(',').map(str::trim).map(parse).collect();
    Some((servers?.join(","), parse_path(chroot)?))
}

/// The path without a final slash.
fn parse_path(path: &str) -> Option<&str> {
    let is_name = |name: &str| !["", ".", ".."].contains(&name) && !name.contains(char::is_control);
    let trimmed = path.trim_end_matches('/');
    (path.starts_with('/') && trimmed.split('/').skip(1).all(is_name)).then_some(trimmed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_zookeeper_reads_them() {
        assert_eq!(parse_url("a:1, b,[::1]"), Some(("a:1,b:2181,[::1]:2181".to_owned(), "")));
        assert_eq!(parse_url("a:1,b:2/x/y/"), Some(("a:1,b:2".to_owned(), "/x/y")));
        for url in ["", "a:", "a:0", "a:1,", "zk://a:1", "a:1/x//y", "a:1/..", "a:70000", "/x"] {
            assert_eq!(parse_url(url), None, "{url}");
        }
    }
}
