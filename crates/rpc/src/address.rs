//! Network addresses as operators write them.

use std::fmt;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, ToSocketAddrs, UdpSocket};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A host name or IP address, and a port.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Address {
    /// Without brackets, also for IPv6.
    pub host: String,
    pub port: u16,
}

#[derive(Debug, thiserror::Error)]
pub enum AddressError {
    #[error("`{0}` is not an address: write HOST:PORT")]
    Address(String),
    #[error(
        "`{0}` is not a master URL: write spark://HOST:PORT, as start-master.sh prints it, or for several masters spark://HOST:PORT,HOST:PORT"
    )]
    MasterUrl(String),
}

impl Address {
    pub fn new(host: impl Into<String>, port: u16) -> Self {
        Self { host: host.into(), port }
    }

    pub fn master_url(&self) -> String {
        format!("spark://{self}")
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        let parse = || {
            let (host, port) = text.rsplit_once(':')?;
            let host = match host.strip_prefix('[') {
                Some(inner) => inner.strip_suffix(']').filter(|ip| ip.parse::<Ipv6Addr>().is_ok())?,
                None => Some(host).filter(|name| is_host_name(name))?,
            };
            Some(Self::new(host, port.parse().ok()?))
        };
        parse().ok_or_else(|| AddressError::Address(text.to_owned()))
    }
}

/// A cluster's masters, of which one leads: `spark://HOST:PORT,HOST:PORT`. Never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MasterUrl(Vec<Address>);

impl MasterUrl {
    pub fn addresses(&self) -> &[Address] {
        &self.0
    }

    /// The address of this host that faces the first master to which there is a route.
    pub fn local_ip(&self) -> io::Result<IpAddr> {
        let unrouted = Err(io::Error::other("no master is named"));
        self.0.iter().fold(unrouted, |found, address| found.or_else(|_| local_ip_towards(address)))
    }
}

impl From<Address> for MasterUrl {
    fn from(address: Address) -> Self {
        Self(vec![address])
    }
}

impl FromStr for MasterUrl {
    type Err = AddressError;

    fn from_str(url: &str) -> Result<Self, AddressError> {
        let invalid = || AddressError::MasterUrl(url.to_owned());
        let mut addresses = Vec::new();
        for part in url.strip_prefix("spark://").ok_or_else(invalid)?.split(',').map(str::trim) {
            let part = part.strip_prefix("spark://").unwrap_or(part).trim_end_matches('/');
            let address = part.parse().map_err(|_| invalid())?;
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
        Ok(Self(addresses))
    }
}

impl fmt::Display for MasterUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "spark://{}", self.0.iter().map(Address::to_string).collect::<Vec<_>>().join(","))
    }
}

fn is_host_name(name: &str) -> bool {
    (1..=253).contains(&name.len()) && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

/// The address of this host that `peer` is routed from, which is the one that it can most likely reach.
/// Sends nothing.
fn local_ip_towards(peer: &Address) -> io::Result<IpAddr> {
    let target = (peer.host.as_str(), peer.port)
        .to_socket_addrs()?
        .min_by_key(|address| address.is_ipv6())
        .ok_or_else(|| io::Error::other("the name has no address"))?;
    let any: IpAddr =
        if target.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0))?;
    socket.connect(target)?;
    Ok(socket.local_addr()?.ip())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn master_urls_round_trip() {
        for url in ["spark://node-1.example:7077", "spark://127.0.0.1:1", "spark://[::1]:7077,b:2"] {
            assert_eq!(url.parse::<MasterUrl>().unwrap().to_string(), url);
        }
        assert_eq!(
            "spark://a:1/, spark://b:2,a:1".parse::<MasterUrl>().unwrap().to_string(),
            "spark://a:1,b:2"
        );
    }

    #[test]
    fn malformed_master_urls_show_the_right_form() {
        for url in [
            "node:7077",
            "spark://node",
            "spark://:7077",
            "spark://a/b:1",
            "spark://n:70000",
            "spark://a:1,",
            "yarn",
        ] {
            let error = url.parse::<MasterUrl>().unwrap_err().to_string();
            assert!(error.contains(url) && error.contains("spark://HOST:PORT"), "{error}");
        }
    }

    #[test]
    fn loopback_is_reached_from_loopback() {
        assert!(local_ip_towards(&Address::new("127.0.0.1", 7077)).unwrap().is_loopback());
    }
}
