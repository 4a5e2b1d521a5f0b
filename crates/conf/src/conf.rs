//! A set of checked settings.

use std::collections::{BTreeMap, BTreeSet};

use crate::{ConfError, Key, advice, registry};

/// The settings of one process. A later [`set`](Self::set) overrides an earlier one.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Conf {
    /// The value of a registered key is valid, and is filed under the key's main name.
    entries: BTreeMap<String, String>,
    /// Keys outside `spark.` and `firesteel.`, kept only to warn of them.
    pub(crate) dropped: BTreeSet<String>,
}

impl Conf {
    /// The inverse of [`entries`](Self::entries).
    pub fn from_entries(entries: impl IntoIterator<Item = (String, String)>) -> Result<Self, ConfError> {
        let mut conf = Self::default();
        for (key, value) in entries {
            conf.set(&key, &value)?;
        }
        Ok(conf)
    }

    /// Sets a key, and checks the value if the key is registered. Any other `spark.` or `firesteel.` key is
    /// kept as it is, for the job to read; the rest are dropped with a [warning](Self::warnings).
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), ConfError> {
        let key = key.trim();
        if let Some(spec) = registry::find(key) {
            let value = value.trim().to_owned();
            if !(spec.is_valid)(&value) {
                return Err(ConfError::Value { key: key.to_owned(), value, accepted: spec.accepted });
            }
            self.entries.insert(spec.name.to_owned(), value);
        } else if key.starts_with("spark.") || key.starts_with("firesteel.") {
            self.entries.insert(key.to_owned(), value.to_owned());
        } else {
            self.dropped.insert(key.to_owned());
        }
        Ok(())
    }

    /// The key's value, or else its default.
    pub fn get<T: Default>(&self, key: &Key<T>) -> T {
        // Values and defaults always parse, so `T::default()` is only ever the `None` of an unset key.
        let text = self.entries.get(key.name()).map(String::as_str).or(key.spec.default);
        text.and_then(key.parse).unwrap_or_default()
    }

    /// Whether the key was given a value, rather than left at its default.
    pub fn is_set<T>(&self, key: &Key<T>) -> bool {
        self.entries.contains_key(key.name())
    }

    /// The text that a key was set to; `None` if it was not set, even if it has a default.
    pub fn raw(&self, key: &str) -> Option<&str> {
        self.entries.get(registry::find(key).map_or(key, |spec| spec.name)).map(String::as_str)
    }

    /// [`Self::raw`], or else the key's default.
    pub fn raw_or_default(&self, key: &str) -> Option<&str> {
        self.raw(key).or_else(|| registry::find(key)?.default)
    }

    /// Everything that was set, in order of key.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entries.iter().map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// The same, fit to be shown: a value that may be a secret is hidden.
    pub fn redacted(&self) -> impl Iterator<Item = (&str, &str)> {
        self.entries().map(|(key, value)| (key, crate::redact(key, value)))
    }

    /// Returns a key to its default.
    pub fn unset<T>(&mut self, key: &Key<T>) {
        self.entries.remove(key.name());
    }

    /// The entries whose keys start with `prefix`, with the prefix cut off.
    pub fn with_prefix<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.entries().filter_map(move |(key, value)| Some((key.strip_prefix(prefix)?, value)))
    }

    /// One sentence for each key that will not do what its author expects.
    pub fn warnings(&self) -> Vec<String> {
        let kept = self.entries.keys().filter_map(|key| advice::on_kept(key));
        kept.chain(self.dropped.iter().map(|key| advice::on_dropped(key))).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;
    use std::time::Duration;

    use super::*;
    use crate::keys;

    fn conf(entries: &[(&str, &str)]) -> Conf {
        Conf::from_entries(entries.iter().map(|&(key, value)| (key.into(), value.into()))).unwrap()
    }

    #[test]
    fn an_unset_key_reads_as_its_default() {
        let conf = Conf::default();
        assert_eq!(conf.get(&keys::EXECUTOR_MEMORY_MB), 1024);
        assert_eq!(conf.get(&keys::CORES_MAX), None);
        assert_eq!(conf.get(&keys::LOCAL_DIRS), [std::env::temp_dir()]);
        assert!(!conf.is_set(&keys::EXECUTOR_MEMORY_MB));
    }

    #[test]
    fn a_bare_number_has_the_unit_of_its_key() {
        let conf = conf(&[
            ("spark.reducer.maxSizeInFlight", "2"),
            ("spark.files.maxPartitionBytes", "2"),
            ("spark.network.timeout", "2"),
            ("spark.locality.wait", "2"),
        ]);
        assert_eq!(conf.get(&keys::MAX_SIZE_IN_FLIGHT), 2 << 20);
        assert_eq!(conf.get(&keys::MAX_PARTITION_BYTES), 2);
        assert_eq!(conf.get(&keys::NETWORK_TIMEOUT), Duration::from_secs(2));
        assert_eq!(conf.get(&keys::LOCALITY_WAIT), Duration::from_millis(2));
    }

    #[test]
    fn a_refused_value_leaves_the_old_one() {
        let mut conf = conf(&[("spark.cores.max", "3")]);
        let error = conf.set("spark.cores.max", "0").unwrap_err();
        assert_eq!(
            error.to_string(),
            "`0` is not a valid spark.cores.max: write a whole number of at least 1"
        );
        assert_eq!(conf.get(&keys::CORES_MAX), Some(3));
    }

    #[test]
    fn both_spellings_name_one_setting() {
        let conf = conf(&[("spark.deploy.spreadOut", "true"), ("spark.deploy.spreadOutApps", "FALSE")]);
        assert!(!conf.get(&keys::DEPLOY_SPREAD_OUT));
        assert_eq!(conf.raw("spark.deploy.spreadOut"), conf.raw("spark.deploy.spreadOutApps"));
    }

    #[test]
    fn lists_and_families_of_keys_are_split() {
        let conf = conf(&[("spark.local.dir", "/a, /b c,"), ("spark.executorEnv.TZ", "UTC"), ("TZ", "CET")]);
        assert_eq!(conf.get(&keys::LOCAL_DIRS), ["/a", "/b c"].map(PathBuf::from));
        assert_eq!(conf.with_prefix("spark.executorEnv.").collect::<Vec<_>>(), [("TZ", "UTC")]);
        assert_eq!(conf.raw("TZ"), None);
    }
}
