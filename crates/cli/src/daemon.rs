//! How the master and the worker start and stop.

use std::error::Error;
use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::net::IpAddr;
use std::path::Path;
use std::process::ExitCode;
use std::str::FromStr;

use firesteel_conf::{Conf, logging};
use firesteel_rpc::{Address, Listener, Network, TransportError, allow_more_open_files};
use tokio::signal::unix::{SignalKind, signal};
use tracing::Level;

/// An error here is only ever shown to the operator.
pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// How many ports, from the default one up, are tried for the status pages.
const WEB_PORT_ATTEMPTS: u16 = 100;

/// Loads the settings, starts logging, and runs `daemon` on this thread alone.
pub fn run(properties_file: Option<&Path>, daemon: impl AsyncFnOnce(Conf) -> Result<()>) -> ExitCode {
    let run = || -> Result<()> {
        let conf = Conf::load(properties_file)?;
        logging::init(&conf, Level::INFO);
        for warning in conf.warnings() {
            tracing::warn!("{warning}");
        }
        if let Err(error) = allow_more_open_files() {
            tracing::warn!("cannot raise the limit on open files: {error}");
        }
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(daemon(conf))
    };
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Completes on SIGTERM or SIGINT, which are caught from this call on.
pub fn shutdown_signal() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        let name = tokio::select! {
            _ = terminate.recv() => "SIGTERM",
            _ = interrupt.recv() => "SIGINT",
        };
        tracing::info!("stopping on {name}");
    })
}

/// Prints the one line of standard output, which start scripts wait for. Nobody need be reading.
pub fn announce(line: &str) {
    let _ = writeln!(io::stdout(), "{line}");
}

/// The value that a flag or key gave, or else that of an environment variable.
/// As in a shell script, an empty variable is an unset one.
pub fn or_variable<T: FromStr<Err: Display>>(given: Option<T>, name: &str) -> Result<Option<T>> {
    match std::env::var_os(name).filter(|value| given.is_none() && !value.is_empty()) {
        None => Ok(given),
        Some(value) => {
            let text = value.to_str().ok_or_else(|| format!("{name} is not valid UTF-8"))?;
            Ok(Some(text.parse().map_err(|error| format!("invalid value '{text}' for {name}: {error}"))?))
        }
    }
}

/// What a daemon was told to listen on. Port 0 is any free port.
#[derive(Clone, Debug)]
pub struct Ports {
    pub host: String,
    pub rpc: u16,
    pub web: Option<u16>,
    /// Unlike a port that was asked for, this one gives way to the next free one.
    pub default_web: u16,
}

#[derive(Debug)]
pub struct Sockets {
    pub rpc: Listener,
    pub web: Listener,
    /// What others should dial: never a wildcard.
    pub address: Address,
    pub web_address: Address,
}

impl Ports {
    /// `public_host` names this host if it listens on a wildcard.
    pub async fn bind(
        self,
        network: &Network,
        public_host: impl FnOnce() -> Result<String>,
    ) -> Result<Sockets> {
        let host = self.host.trim_start_matches('[').trim_end_matches(']');
        let rpc = network
            .listen(&Address::new(host, self.rpc))
            .await
            .map_err(|error| cannot_listen(error, "--port"))?;
        network.warn_if_open(&rpc);
        // A name may have several addresses; both ports go on the same one.
        let ip = rpc.bound().ip();
        let web = self.bind_web(network, ip).await?;
        let host = if ip.is_unspecified() { public_host()? } else { host.to_owned() };
        let address = Address::new(&host, rpc.bound().port());
        let web_address = Address::new(host, web.bound().port());
        Ok(Sockets { rpc, web, address, web_address })
    }

    async fn bind_web(&self, network: &Network, ip: IpAddr) -> Result<Listener> {
        let mut port = self.web.unwrap_or(self.default_web);
        let last = self.web.unwrap_or(self.default_web.saturating_add(WEB_PORT_ATTEMPTS - 1));
        loop {
            match network.listen(&Address::new(ip.to_string(), port)).await {
                Err(TransportError::Listen { source, .. })
                    if source.kind() == ErrorKind::AddrInUse && port < last =>
                {
                    tracing::info!("web port {port} is taken; trying the next");
                    port += 1;
                }
                bound => return bound.map_err(|error| cannot_listen(error, "--webui-port")),
            }
        }
    }
}

/// `port_flag` is what the operator sets the port with.
pub fn cannot_listen(error: TransportError, port_flag: &str) -> Box<dyn Error> {
    let TransportError::Listen { source, .. } = &error else { return error.into() };
    let remedy = match source.kind() {
        ErrorKind::AddrInUse => format!("Stop what holds the port, or choose another with {port_flag}"),
        ErrorKind::PermissionDenied => format!("Choose a port from 1024 up with {port_flag}"),
        _ => "Give --host (or SPARK_LOCAL_IP) a name or address of this machine".to_owned(),
    };
    format!("{error}. {remedy}").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn bind(rpc: u16, web: Option<u16>, default_web: u16) -> Result<Sockets> {
        Ports { host: "127.0.0.1".into(), rpc, web, default_web }
            .bind(&Network::default(), || Err("not a wildcard".into()))
            .await
    }

    #[tokio::test]
    async fn only_a_default_web_port_gives_way() {
        let first = bind(0, Some(0), 0).await.unwrap();
        let taken = first.web_address.port;
        assert!(bind(0, None, taken).await.unwrap().web_address.port > taken);

        let error = bind(0, Some(taken), 0).await.unwrap_err().to_string();
        assert!(error.contains(&taken.to_string()) && error.contains("--webui-port"), "{error}");
        let error = bind(taken, Some(0), 0).await.unwrap_err().to_string();
        assert!(error.contains(&taken.to_string()) && error.contains("--port"), "{error}");
    }
}
