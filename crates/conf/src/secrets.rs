//! Telling which settings must not be shown.

/// Stands in for a secret.
pub const HIDDEN: &str = "*********(redacted)";

/// Looked for in keys and in values, whatever their case and punctuation.
const TELLTALES: [&str; 8] =
    ["secret", "password", "passwd", "passphrase", "token", "accesskey", "apikey", "privatekey"];

/// `value`, or [`HIDDEN`] if it or its key suggests a secret.
pub fn redact<'a>(key: &str, value: &'a str) -> &'a str {
    let last_word = key.rsplit(['.', '_', '-']).next().unwrap_or_default();
    let is_named_as_one = ["key", "pass", "pwd"].iter().any(|word| last_word.eq_ignore_ascii_case(word));
    if is_named_as_one || has_telltale(key) || has_telltale(value) || has_password_in_url(value) {
        HIDDEN
    } else {
        value
    }
}

fn has_telltale(text: &str) -> bool {
    let letters = text.to_ascii_lowercase().replace(['.', '_', '-'], "");
    TELLTALES.iter().any(|word| letters.contains(word))
}

/// As in `scheme://user:password@host`. People leave slashes in passwords unescaped.
fn has_password_in_url(text: &str) -> bool {
    text.split("://").skip(1).any(|rest| rest.split_once('@').is_some_and(|(user, _)| user.contains(':')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_are_known_by_key_or_by_value() {
        for (key, value) in [
            ("spark.hadoop.fs.s3a.secret.key", "x"),
            ("spark.hadoop.fs.s3a.access.key", "x"),
            ("spark.hadoop.fs.s3a.encryption.key", "x"),
            ("spark.executorEnv.AWS_SESSION_TOKEN", "x"),
            ("spark.executorEnv.DB_PASS", "x"),
            ("spark.ssl.keyPassword", "x"),
            ("spark.myapp.database", "postgres://db/sales?password=x"),
            ("spark.myapp.database", "postgres://ann:x/y@db/sales"),
        ] {
            assert_eq!(redact(key, value), HIDDEN, "{key}");
        }
        for (key, value) in [
            ("spark.master", "spark://a:1,b:2"),
            ("spark.myapp.keyspace", "x"),
            ("spark.x", "hdfs://ann@nn:9"),
        ] {
            assert_eq!(redact(key, value), value);
        }
    }
}
