//! From Hadoop's `fs.s3a.*` settings to a client, and from its errors to ones that hold no secret.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey, AwsCredential};
use object_store::{ClientConfigKey, RetryConfig, StaticCredentialProvider};

use crate::io::store::environment::Settings;

/// As in Hadoop. The pauses between them grow from a tenth of a second.
const DEFAULT_RETRIES: usize = 7;
/// Lets a part of 8 MiB through a slow link that several tasks share.
const REQUEST_TIMEOUT: &str = "200s";

pub(super) struct Client {
    pub(super) api: AmazonS3,
    secrets: Vec<String>,
}

impl Client {
    pub(super) fn new(bucket: &str, settings: &Settings) -> io::Result<Self> {
        let own = |key: &str| settings.get(&format!("fs.s3a.bucket.{bucket}.{key}"));
        let get = |key: &str| own(key).or_else(|| settings.get(&format!("fs.s3a.{key}")));
        let is_off = |key| get(key).is_some_and(|value| value.eq_ignore_ascii_case("false"));
        let refuse = |why: &str| Err(io::Error::other(why));

        // Ignoring these would store data less protected than was asked.
        if get("encryption.algorithm").or_else(|| get("server-side-encryption-algorithm")).is_some() {
            return refuse(
                "fs.s3a's encryption settings are not supported: unset them, and give the bucket a default encryption",
            );
        }
        let Ok(max_retries) = get("retry.limit").map_or(Ok(DEFAULT_RETRIES), str::parse) else {
            return refuse("fs.s3a.retry.limit must be a whole number");
        };
        // This host's variables name its role, which serves where the driver has no keys.
        let mut builder = AmazonS3Builder::from_env()
            .with_bucket_name(bucket)
            .with_retry(RetryConfig { max_retries, ..RetryConfig::default() })
            .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), REQUEST_TIMEOUT)
            .with_virtual_hosted_style_request(is_off("path.style.access"));
        if let Some(region) = get("endpoint.region") {
            builder = builder.with_region(region);
        }
        if let Some(endpoint) = get("endpoint") {
            let implied = if is_off("connection.ssl.enabled") { "http" } else { "https" };
            let (scheme, host) =
                endpoint.trim_end_matches('/').split_once("://").unwrap_or((implied, endpoint));
            let prefix = if is_off("path.style.access") { format!("{bucket}.") } else { String::new() };
            let url = format!("{scheme}://{prefix}{host}");
            if host.contains('@')
                || !["http", "https"].contains(&scheme)
                || url.parse::<reqwest::Url>().is_err()
            {
                return refuse("the endpoint must be HOST[:PORT], with or without http:// or https://");
            }
            builder =
                builder.with_config(AmazonS3ConfigKey::S3Endpoint, url).with_allow_http(scheme == "http");
        }

        let token = if own("access.key").is_some() { own("session.token") } else { get("session.token") };
        let given = [get("access.key"), get("secret.key"), token].map(|value| value.map(str::to_owned));
        let secrets = given.iter().flatten().cloned().collect();
        match given {
            _ if get("aws.credentials.provider")
                .is_some_and(|name| name.contains("Anonymous") && !name.contains(',')) =>
            {
                builder = builder.with_skip_signature(true);
            }
            [Some(key_id), Some(secret_key), token] => {
                let credential = AwsCredential { key_id, secret_key, token };
                builder = builder.with_credentials(Arc::new(StaticCredentialProvider::new(credential)));
            }
            [None, None, _] => {}
            _ => {
                return refuse(
                    "only one of the access key and the secret key is set: set both AWS_ACCESS_KEY_ID and \
                     AWS_SECRET_ACCESS_KEY, or both spark.hadoop.fs.s3a.access.key and secret.key",
                );
            }
        }
        // A provider that the job has installed itself stays.
        #[allow(
            deprecated,
            reason = "only for its lack of post-quantum key exchange; aws-lc takes minutes to build"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        match builder.build() {
            Ok(api) => Ok(Self { api, secrets }),
            Err(error) => refuse(&describe(&error, &secrets)),
        }
    }

    pub(super) fn explain(&self, error: object_store::Error) -> io::Error {
        use object_store::Error::{NotFound, PermissionDenied, Precondition, Unauthenticated};
        let text = describe(&error, &self.secrets);
        let advice = match error {
            NotFound { .. } => return io::Error::new(ErrorKind::NotFound, text),
            Precondition { .. } => return io::Error::other("it was replaced while it was being read"),
            _ if text.contains("NoSuchBucket") => "Check the bucket's name",
            _ if self.secrets.is_empty() => {
                "No keys are set, so this host's role was tried: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY if it \
                 has none"
            }
            PermissionDenied { .. } | Unauthenticated { .. } => "Check the credentials, and what they allow",
            _ => "Check the endpoint and the region (AWS_ENDPOINT_URL and AWS_REGION)",
        };
        io::Error::other(format!("{text}. {advice}"))
    }
}

/// Keeps only the code and the message of a server's answer. The rest can repeat the request, with its token.
fn describe(error: &(dyn Error + 'static), secrets: &[String]) -> String {
    let mut text = error.to_string();
    let root = std::iter::successors(Some(error), |&error| error.source()).last().map(ToString::to_string);
    if let Some(root) = root.filter(|root| !text.contains(root)) {
        text = format!("{text}: {root}");
    }
    if let Some(start) = text.find("<?xml").or_else(|| text.find("<Error")) {
        let field = |name| Some(text.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
        let fields: Vec<_> = ["Code", "Message"].into_iter().filter_map(field).collect();
        text = format!("{}{}", &text[..start], fields.join(": "));
    }
    let text = secrets.iter().fold(text, |text, secret| text.replace(secret, "(hidden)"));
    text.trim_end_matches(['.', ':', ' ']).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_repeats_no_credential() {
        let answer = "403: <?xml version=\"1.0\"?><Error><Code>InvalidToken</Code><Message>Bad for KEY-ID.</Message>\
                      <Token-0>a role's token</Token-0></Error>";
        assert_eq!(
            describe(&io::Error::other(answer), &["KEY-ID".to_owned()]),
            "403: InvalidToken: Bad for (hidden)"
        );
    }
}
