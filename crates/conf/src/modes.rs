//! The values of keys that choose among a few words.

/// `spark.submit.deployMode`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DeployMode {
    #[default]
    Client,
    Cluster,
}

/// `spark.deploy.recoveryMode`
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RecoveryMode {
    #[default]
    None,
    Filesystem,
    ZooKeeper,
}
