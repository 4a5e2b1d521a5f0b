//! Who may do what over HTTP.

use std::net::IpAddr;

use axum::http::header::{AUTHORIZATION, COOKIE, HOST, ORIGIN};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, Method, StatusCode};
use firesteel_conf::{Conf, keys};
use firesteel_rpc::{Credential, Network};

use crate::Problem;

#[derive(Clone, Debug)]
pub struct Access {
    credential: Option<Credential>,
    /// Even state needs clearance.
    pub(crate) restricted: bool,
    /// In lower case.
    host_names: Vec<String>,
}

/// Whether a request may submit, kill, and read logs and settings. Every handler can extract it as an extension.
#[derive(Clone, Debug)]
pub struct Clearance(pub(crate) Result<(), Refusal>);

impl Clearance {
    pub fn is_granted(&self) -> bool {
        self.0.is_ok()
    }

    pub(crate) fn require(&self) -> Result<(), Problem> {
        self.0.clone().map_err(Problem::from)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(
        "this needs a token: get one from `firesteel-master --print-token` on a host that has the cluster's \
         credential, and send it as `Authorization: Bearer TOKEN`"
    )]
    NoToken,
    #[error(
        "the token has expired, is incomplete, or is of another cluster: get a new one from `firesteel-master --print-token`"
    )]
    BadToken,
    #[error(
        "this server does not go by the name {0:?}: use its IP address, or list the name in firesteel.ui.allowedHosts"
    )]
    ForeignHost(String),
    #[error("a page of another site cannot change anything here")]
    CrossSite,
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::NoToken | Refusal::BadToken => StatusCode::UNAUTHORIZED,
            Refusal::ForeignHost(_) | Refusal::CrossSite => StatusCode::FORBIDDEN,
        };
        Self::new(status, refusal.to_string())
    }
}

impl Access {
    /// `host` is the name under which the process advertises itself.
    pub fn new(conf: &Conf, network: &Network, host: &str) -> Self {
        let listed = conf.get(&keys::UI_ALLOWED_HOSTS).unwrap_or_default();
        let names = listed.split(',').chain(["localhost", host]).map(|name| name.trim().to_ascii_lowercase());
        let restricted = conf.get(&keys::UI_RESTRICTED);
        if restricted && network.credential().is_none() {
            tracing::warn!(
                "firesteel.ui.restricted keeps nobody out without a credential: set spark.authenticate too"
            );
        }
        Self { credential: network.credential().cloned(), restricted, host_names: names.collect() }
    }

    /// `certified`: the client has shown the credential in its TLS handshake.
    pub(crate) fn clear(&self, headers: &HeaderMap, certified: bool) -> Clearance {
        Clearance(match &self.credential {
            Some(_) if certified => Ok(()),
            Some(credential) => {
                match bearer_token(headers).or_else(|| cookie(headers, &cookie_name(credential))) {
                    Some(token) if credential.accepts(token) => Ok(()),
                    Some(_) => Err(Refusal::BadToken),
                    None => Err(Refusal::NoToken),
                }
            }
            None => self.check_host(headers),
        })
    }

    /// `NAME=VALUE`, if the token is good.
    pub(crate) fn cookie_for(&self, token: &str) -> Option<String> {
        let credential = self.credential.as_ref().filter(|credential| credential.accepts(token))?;
        Some(format!("{}={token}", cookie_name(credential)))
    }

    /// Another site can point its own name at this address, and its pages would then count as ours in a browser.
    /// It cannot make the browser call it anything but that name.
    fn check_host(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let Some(header) = headers.get(HOST) else { return Ok(()) };
        let authority = Authority::try_from(header.as_bytes()).ok();
        let host = authority.as_ref().map_or("", Authority::host).to_ascii_lowercase();
        let is_address = host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        if is_address || (!host.is_empty() && self.host_names.contains(&host)) {
            Ok(())
        } else {
            Err(Refusal::ForeignHost(host))
        }
    }
}

fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// A browser shares cookies among all ports of a host, which may serve several clusters.
fn cookie_name(credential: &Credential) -> String {
    format!("firesteel-{}", credential.fingerprint().replace(|c: char| !c.is_ascii_alphanumeric(), ""))
}

fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let cookies =
        headers.get_all(COOKIE).iter().flat_map(|header| header.as_bytes().split(|&byte| byte == b';'));
    cookies
        .filter_map(|pair| str::from_utf8(pair).ok())
        .find_map(|pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

/// Browsers say where a request comes from, and no page can change that. Other programs say nothing.
pub(crate) fn check_origin(method: &Method, headers: &HeaderMap) -> Result<(), Refusal> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let is_ours = match (text("sec-fetch-site"), text(ORIGIN.as_str())) {
        (Some(site), _) => site == "same-origin" || site == "none",
        // Over plain HTTP, a browser sends only this.
        (None, Some(origin)) => {
            origin.split_once("://").is_some_and(|(_, authority)| Some(authority) == text(HOST.as_str()))
        }
        (None, None) => true,
    };
    if is_ours || method == Method::GET || method == Method::HEAD { Ok(()) } else { Err(Refusal::CrossSite) }
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderName;

    use super::*;

    fn headers(pairs: &[(&'static str, &str)]) -> HeaderMap {
        pairs.iter().map(|&(name, value)| (HeaderName::from_static(name), value.parse().unwrap())).collect()
    }

    #[test]
    fn only_our_own_pages_and_other_programs_may_post() {
        let host = ("host", "node1:8080");
        for (pairs, allowed) in [
            (vec![host], true),
            (vec![host, ("origin", "http://node1:8080")], true),
            (vec![host, ("origin", "https://proxy"), ("sec-fetch-site", "same-origin")], true),
            (vec![host, ("origin", "http://node1:9999")], false),
            (vec![host, ("origin", "http://node1:8080.example")], false),
            (vec![host, ("origin", "null")], false),
            (vec![("origin", "null")], false),
            (vec![host, ("sec-fetch-site", "same-site")], false),
            (vec![host, ("origin", "http://node1:8080"), ("sec-fetch-site", "cross-site")], false),
        ] {
            assert_eq!(check_origin(&Method::POST, &headers(&pairs)).is_ok(), allowed, "{pairs:?}");
            assert!(check_origin(&Method::GET, &headers(&pairs)).is_ok());
        }
    }

    #[test]
    fn without_a_credential_only_our_own_names_are_cleared() {
        let conf =
            Conf::from_entries([("firesteel.ui.allowedHosts".into(), "a.test, B.test".into())]).unwrap();
        let access = Access::new(&conf, &Network::default(), "node1");
        let is_cleared = |host| access.clear(&headers(&[("host", host)]), false).is_granted();
        for host in ["127.0.0.1:8080", "[::1]:8080", "LOCALHOST:1", "node1", "b.test:443"] {
            assert!(is_cleared(host), "{host}");
        }
        for host in ["other.test:8080", "127.0.0.1.other.test", "localhost.other.test", "", "a b"] {
            assert!(!is_cleared(host), "{host}");
        }
    }
}
