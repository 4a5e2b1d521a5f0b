//! Where settings come from: the environment, the properties file and `firesteel-submit`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::{Conf, ConfError, properties, registry};

const HANDOVER_VARIABLE: &str = "FIRESTEEL_CONF";

/// Spark's operators configure its daemons with `-Dkey=value` in these variables.
const DAEMON_OPTIONS: [&str; 3] = ["SPARK_DAEMON_JAVA_OPTS", "SPARK_WORKER_OPTS", "SPARK_MASTER_OPTS"];

/// Only these keys are taken from them, so that an option for a daemon never changes a job.
const DAEMON_PREFIXES: [&str; 5] =
    ["spark.deploy.", "spark.master.", "spark.worker.", "firesteel.master.", "firesteel.zookeeper."];

impl Conf {
    /// Reads the environment, and the properties file over it.
    ///
    /// A file that is named here must exist. Otherwise it is `spark-defaults.conf`, if there is one, in
    /// `$SPARK_CONF_DIR`, else `$SPARK_HOME/conf`, else `./conf`.
    pub fn load(properties_file: Option<&Path>) -> Result<Self, ConfError> {
        Self::load_from(properties_file, &|name| env::var_os(name))
    }

    /// What `firesteel-submit` handed over, or [`load`](Self::load) for a job that was started directly.
    pub fn for_driver() -> Result<Self, ConfError> {
        match env::var(HANDOVER_VARIABLE) {
            Ok(json) => Self::from_handover(&json),
            Err(_) => Self::load(None),
        }
    }

    /// The environment variable, as name and value, from which [`for_driver`](Self::for_driver) rebuilds
    /// these settings and their warnings.
    pub fn handover(&self) -> (&'static str, String) {
        let entries = self.entries().chain(self.dropped.iter().map(|key| (key.as_str(), "")));
        (HANDOVER_VARIABLE, entries.collect::<serde_json::Value>().to_string())
    }

    fn from_handover(json: &str) -> Result<Self, ConfError> {
        let entries: std::collections::BTreeMap<String, String> =
            serde_json::from_str(json).map_err(|error| ConfError::Variable {
                name: HANDOVER_VARIABLE,
                problem: format!("{error}; it is for firesteel-submit to set, so unset it"),
            })?;
        Self::from_entries(entries)
    }

    fn load_from(file: Option<&Path>, env: &dyn Fn(&str) -> Option<OsString>) -> Result<Self, ConfError> {
        // As in a shell script, an empty variable is an unset one.
        let variable = |name: &str| env(name).filter(|value| !value.is_empty());
        let mut conf = Self::default();
        conf.read_environment(&variable)?;

        let path = file.map_or_else(|| default_file(&variable), Path::to_owned);
        match fs::read(&path) {
            Ok(content) => conf.read_properties(&path, &content)?,
            Err(cause) if file.is_none() && is_absent(&cause) => {}
            Err(cause) => return Err(ConfError::Unreadable { path, cause }),
        }
        Ok(conf)
    }

    fn read_environment(&mut self, variable: &dyn Fn(&str) -> Option<OsString>) -> Result<(), ConfError> {
        let mut set = |name, key: &str, value: &str| {
            self.set(key, value).map_err(|error| ConfError::Variable { name, problem: error.to_string() })
        };
        for (key, name) in registry::specs().filter_map(|spec| Some((spec.name, spec.variable?))) {
            let Some(value) = variable(name) else { continue };
            let not_text = || ConfError::Variable { name, problem: "the value is not UTF-8".to_owned() };
            set(name, key, value.to_str().ok_or_else(not_text)?)?;
        }
        for name in DAEMON_OPTIONS {
            let Some(options) = variable(name) else { continue };
            for option in options.to_string_lossy().split_whitespace() {
                if let Some((key, value)) = option.strip_prefix("-D").and_then(|pair| pair.split_once('='))
                    && DAEMON_PREFIXES.iter().any(|prefix| key.starts_with(prefix))
                {
                    set(name, key, value)?;
                }
            }
        }
        Ok(())
    }

    fn read_properties(&mut self, path: &Path, content: &[u8]) -> Result<(), ConfError> {
        let at = |line, problem| ConfError::Line { path: path.to_owned(), line, problem };
        for entry in properties::parse(content).map_err(|error| at(error.line, error.problem.to_owned()))? {
            self.set(&entry.key, &entry.value).map_err(|error| {
                let hint = if entry.value.contains('#') { "; a comment needs a line of its own" } else { "" };
                at(entry.line, format!("{error}{hint}"))
            })?;
        }
        Ok(())
    }
}

/// `$SPARK_CONF_DIR`, else `$SPARK_HOME/conf`, else `./conf`.
pub fn conf_dir() -> PathBuf {
    directory(&|name| env::var_os(name).filter(|value| !value.is_empty()))
}

fn default_file(variable: &dyn Fn(&str) -> Option<OsString>) -> PathBuf {
    directory(variable).join("spark-defaults.conf")
}

fn directory(variable: &dyn Fn(&str) -> Option<OsString>) -> PathBuf {
    let in_home = || PathBuf::from(variable("SPARK_HOME").unwrap_or_default()).join("conf");
    variable("SPARK_CONF_DIR").map_or_else(in_home, PathBuf::from)
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys;

    fn load(content: &str, variables: &[(&str, &str)]) -> Result<Conf, ConfError> {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("spark-defaults.conf"), content).unwrap();
        Conf::load_from(None, &|name| match name {
            "SPARK_CONF_DIR" => Some(dir.path().into()),
            _ => variables.iter().find(|variable| variable.0 == name).map(|variable| variable.1.into()),
        })
    }

    #[test]
    fn the_file_overrides_the_environment() {
        let variables =
            [("SPARK_EXECUTOR_MEMORY", "2g"), ("SPARK_LOCAL_IP", "127.0.0.2"), ("SPARK_EXECUTOR_CORES", "")];
        let conf = load("spark.executor.memory 3g", &variables).unwrap();
        assert_eq!(conf.get(&keys::EXECUTOR_MEMORY_MB), 3072);
        assert_eq!(conf.get(&keys::LOCAL_IP).unwrap(), "127.0.0.2");
    }

    #[test]
    fn daemon_options_set_only_daemon_keys() {
        let options = "-Xmx1g -Dspark.deploy.defaultCores=4 -Dspark.cores.max=9";
        let conf = load("", &[("SPARK_MASTER_OPTS", options)]).unwrap();
        assert_eq!(conf.entries().collect::<Vec<_>>(), [("spark.deploy.defaultCores", "4")]);
    }

    #[test]
    fn errors_say_where_the_value_came_from() {
        let error = load("\nspark.executor.memory 4g # plenty", &[]).unwrap_err().to_string();
        assert!(
            error.contains("spark-defaults.conf, line 2") && error.contains("line of its own"),
            "{error}"
        );
        let error = load("", &[("SPARK_EXECUTOR_CORES", "many")]).unwrap_err().to_string();
        assert!(error.contains("SPARK_EXECUTOR_CORES: `many`"), "{error}");
    }

    #[test]
    fn only_a_named_file_must_exist() {
        let dir = tempfile::tempdir().unwrap();
        let env = |name: &str| (name == "SPARK_HOME").then(|| dir.path().into());
        assert_eq!(default_file(&env), dir.path().join("conf/spark-defaults.conf"));
        assert_eq!(Conf::load_from(None, &env).unwrap(), Conf::default());
        let error = Conf::load_from(Some(&dir.path().join("job.conf")), &env).unwrap_err();
        assert!(error.to_string().contains("job.conf"), "{error}");
    }

    #[test]
    fn the_handover_keeps_values_and_warnings() {
        let conf = load("spark.myapp.motto a\\n\"b\"\ncolour red", &[]).unwrap();
        assert_eq!(conf.warnings().len(), 1);
        assert_eq!(Conf::from_handover(&conf.handover().1).unwrap(), conf);
    }
}
