//! What all who handle cluster-mode drivers agree on.

use firesteel_conf::{Conf, keys};

use crate::proto::{DriverDescription, DriverState};

impl DriverDescription {
    /// Fills in what the settings decide.
    pub fn from_conf(conf: &Conf) -> Self {
        Self {
            settings: conf.entries().map(|(key, value)| (key.to_owned(), value.to_owned())).collect(),
            cores: conf.get(&keys::DRIVER_CORES),
            memory_mb: conf.get(&keys::DRIVER_MEMORY_MB),
            supervise: conf.get(&keys::DRIVER_SUPERVISE),
            ..Self::default()
        }
    }
}

impl DriverState {
    pub fn is_final(self) -> bool {
        matches!(self, Self::Finished | Self::Failed | Self::Killed | Self::Error)
    }

    /// As Spark spells it.
    pub fn name(self) -> &'static str {
        self.as_str_name().trim_start_matches("DRIVER_STATE_")
    }
}

/// Who runs this process, for display.
pub fn user_name() -> String {
    let named = ["SPARK_USER", "USER", "LOGNAME"].into_iter().find_map(|name| std::env::var(name).ok());
    let uid = rustix::process::getuid().as_raw().to_string();
    let listed = || {
        let users = std::fs::read_to_string("/etc/passwd").ok()?;
        users.lines().find(|line| line.split(':').nth(2) == Some(&uid))?.split(':').next().map(str::to_owned)
    };
    named.or_else(listed).unwrap_or_else(|| format!("uid {uid}"))
}
