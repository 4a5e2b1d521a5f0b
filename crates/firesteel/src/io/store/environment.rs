//! Hadoop's configuration files and the usual variables, as `spark.hadoop.*` settings.
//!
//! Only the driver reads them. Executors get its settings, so they see the same stores as it does.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use firesteel_conf::Conf;

const PREFIX: &str = "spark.hadoop.";
/// Holds the reason why the files could not be read. Only a job that uses a URL fails of that.
const UNREADABLE: &str = "firesteel.unreadable";
/// Of `${name}` in `${name}`, and of includes in includes.
const MAX_NESTING: usize = 20;

/// Each key, and the variables that stand for it in order of precedence.
const VARIABLES: [(&str, &[&str]); 3] = [
    ("user.name", &["HADOOP_USER_NAME", "USER", "LOGNAME"]),
    ("fs.s3a.endpoint", &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"]),
    ("fs.s3a.endpoint.region", &["AWS_REGION", "AWS_DEFAULT_REGION"]),
];
/// These belong together, so they all come from one place.
const CREDENTIALS: [(&str, &str); 3] = [
    ("fs.s3a.access.key", "AWS_ACCESS_KEY_ID"),
    ("fs.s3a.secret.key", "AWS_SECRET_ACCESS_KEY"),
    ("fs.s3a.session.token", "AWS_SESSION_TOKEN"),
];

/// The `spark.hadoop.*` settings, under Hadoop's names. Not `Debug`, since they hold secrets.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Settings(pub(super) BTreeMap<String, String>);

impl Settings {
    pub(super) fn of(conf: &Conf) -> io::Result<Self> {
        let settings = Self::given(conf);
        settings.get(UNREADABLE).map(io::Error::other).map_or(Ok(settings), Err)
    }

    fn given(conf: &Conf) -> Self {
        Self(conf.with_prefix(PREFIX).map(|(key, value)| (key.to_owned(), value.trim().to_owned())).collect())
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str).filter(|value| !value.is_empty())
    }

    fn of_variables() -> Self {
        let credentials = CREDENTIALS.iter().map(|(key, name)| (*key, std::slice::from_ref(name)));
        let found = VARIABLES
            .into_iter()
            .chain(credentials)
            .filter_map(|(key, names)| Some((key.to_owned(), names.iter().copied().find_map(variable)?)));
        Self(found.collect())
    }

    fn of_files() -> Result<Self, String> {
        let mut settings = Self::default();
        let named = variable("HADOOP_CONF_DIR").map(PathBuf::from);
        if let Some(dir) = named.as_ref().filter(|dir| !dir.is_dir()) {
            return Err(format!(
                "HADOOP_CONF_DIR is {}, which is not a directory on the driver",
                dir.display()
            ));
        }
        if let Some(dir) = named.or_else(|| Some(Path::new(&variable("HADOOP_HOME")?).join("etc/hadoop"))) {
            for file in ["core-site.xml", "hdfs-site.xml"].map(|name| dir.join(name)) {
                if file.exists() {
                    settings.read_file(&file, 0)?;
                }
            }
        }
        Ok(settings)
    }

    fn read_file(&mut self, file: &Path, depth: usize) -> Result<(), String> {
        let unreadable = |why: &dyn std::fmt::Display| format!("cannot read {}: {why}", file.display());
        if depth > MAX_NESTING {
            return Err(unreadable(&"it includes itself"));
        }
        let text = fs::read(file).map_err(|error| unreadable(&error))?;
        let text = String::from_utf8_lossy(&text);
        let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        let xml =
            roxmltree::Document::parse_with_options(&text, options).map_err(|error| unreadable(&error))?;
        for element in xml.descendants() {
            let child = |name| element.children().find(|child| child.tag_name().name() == name);
            let text = |name| child(name).map(|child| child.text().unwrap_or_default().trim().to_owned());
            match (element.tag_name().name(), element.attribute("href")) {
                ("property", _) => self.0.extend(text("name").zip(text("value"))),
                ("include", Some(href)) => {
                    let included = file.with_file_name("").join(href);
                    if included.exists() || child("fallback").is_none() {
                        self.read_file(&included, depth + 1)?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn overridden_by(mut self, stronger: Self) -> Self {
        if CREDENTIALS[..2].iter().all(|(key, _)| stronger.get(key).is_some()) {
            self.0.retain(|key, _| CREDENTIALS.iter().all(|(credential, _)| key != credential));
        }
        self.0.extend(stronger.0);
        self
    }

    /// Fills in `${key}` and `${env.NAME}`. As in Hadoop, what is unknown stays as it is.
    fn expand(&self, value: &str) -> String {
        let mut value = value.to_owned();
        for _ in 0..MAX_NESTING {
            let known = value.match_indices("${").find_map(|(start, _)| {
                let (name, _) = value[start + 2..].split_once('}')?;
                let text = name.strip_prefix("env.").map_or_else(|| self.0.get(name).cloned(), variable)?;
                Some((start..start + name.len() + 3, text))
            });
            let Some((range, text)) = known else { break };
            value.replace_range(range, &text);
        }
        value
    }
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// Settings win over variables, which win over files.
pub(crate) fn adopt_environment(conf: &mut Conf) -> Result<(), firesteel_conf::ConfError> {
    let files = Settings::of_files().unwrap_or_else(|why| Settings([(UNREADABLE.to_owned(), why)].into()));
    let all = files.overridden_by(Settings::of_variables()).overridden_by(Settings::given(conf));
    all.0.iter().try_for_each(|(key, value)| conf.set(&format!("{PREFIX}{key}"), &all.expand(value)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_may_include_others_and_refer_to_keys() {
        let dir = tempfile::tempdir().unwrap();
        let site = r#"<configuration xmlns:xi="http://www.w3.org/2001/XInclude">
            <property><name> fs.defaultFS </name><value>hdfs://${host}:9000/${unknown}</value></property>
            <xi:include href="more.xml"/>
            <xi:include href="absent.xml"><xi:fallback/></xi:include>
        </configuration>"#;
        fs::write(dir.path().join("site.xml"), site).unwrap();
        fs::write(dir.path().join("more.xml"), "<property><name>host</name><value>nn</value></property>")
            .unwrap();
        let mut settings = Settings::default();
        settings.read_file(&dir.path().join("site.xml"), 0).unwrap();
        assert_eq!(settings.expand(&settings.0["fs.defaultFS"]), "hdfs://nn:9000/${unknown}");
    }

    #[test]
    fn a_token_is_not_kept_for_other_keys() {
        let first = |count| {
            Settings(CREDENTIALS[..count].iter().map(|(key, _)| (key.to_string(), "x".into())).collect())
        };
        assert!(first(3).overridden_by(first(2)) == first(2));
    }
}
