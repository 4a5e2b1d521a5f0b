//! Listening and dialling, with the same HTTP/2 settings and the same credential on every link.

use std::collections::HashMap;
use std::error::Error;
use std::io;
use std::time::Duration;

use firesteel_conf::{Conf, keys};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tonic::transport::{Channel, Endpoint, Server, Uri};

use crate::credential::SERVER_NAME;
use crate::wire::TLS_ALERT;
use crate::{Address, Credential, CredentialError, Listener, Wire};

/// How much one stream can have sent but not yet read.
pub const STREAM_WINDOW_BYTES: u32 = 1 << 20;
/// The largest that HTTP/2 allows, so that unread streams never stall the others on their connection.
const CONNECTION_WINDOW_BYTES: u32 = i32::MAX as u32;
const FRAME_BYTES: u32 = 1 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
pub enum TransportError {
    #[error("cannot listen on {address}: {source}")]
    Listen { address: Address, source: io::Error },
    #[error(
        "will not listen on {host} without the cluster's credential, since whoever reached the port could run any \
         program. start-master.sh makes it, as conf/credential.pem: copy that into this host's conf directory, or name \
         it in firesteel.credential.file. On a network that you trust, firesteel.security.open=true does without"
    )]
    Unprotected { host: String },
    #[error("cannot reach {address}: {cause}")]
    Connect { address: Address, cause: String },
    /// Trying again would not help.
    #[error("cannot talk to {address}: {cause}")]
    Mismatch { address: Address, cause: String },
}

/// How this process listens and dials. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Network {
    credential: Option<Credential>,
    /// It may listen beyond loopback without a credential.
    open: bool,
    /// A connection is dropped when its peer answers no ping for this long.
    timeout: Duration,
    pub(crate) max_connections: u32,
}

/// Loopback only, with no credential.
impl Default for Network {
    fn default() -> Self {
        Self::new(&Conf::default(), None)
    }
}

impl Network {
    pub fn new(conf: &Conf, credential: Option<Credential>) -> Self {
        Self {
            credential,
            open: conf.get(&keys::OPEN_CLUSTER),
            timeout: conf.get(&keys::NETWORK_TIMEOUT),
            max_connections: conf.get(&keys::MAX_CONNECTIONS),
        }
    }

    /// With the credential that `conf` leads to, if there is one.
    pub fn from_conf(conf: &Conf) -> Result<Self, CredentialError> {
        Ok(Self::new(conf, Credential::find(conf)?))
    }

    /// For an executor: its worker has been allowed to listen on the same address.
    pub(crate) fn vouched_for(credential: Option<Credential>) -> Self {
        Self { credential, open: true, ..Self::default() }
    }

    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    pub fn credential(&self) -> Option<&Credential> {
        self.credential.as_ref()
    }

    /// Whether `firesteel.security.open` is set.
    pub fn is_open(&self) -> bool {
        self.open
    }

    /// Port 0 takes any free port.
    pub async fn listen(&self, address: &Address) -> Result<Listener, TransportError> {
        let failed = |source| TransportError::Listen { address: address.clone(), source };
        let socket = TcpListener::bind((address.host.as_str(), address.port)).await.map_err(failed)?;
        let bound = socket.local_addr().map_err(failed)?;
        if self.credential.is_none() && !self.open && !bound.ip().to_canonical().is_loopback() {
            return Err(TransportError::Unprotected { host: address.host.clone() });
        }
        Ok(Listener { socket, bound, network: self.clone() })
    }

    /// Says so in the log if anyone can use `listener`.
    pub fn warn_if_open(&self, listener: &Listener) {
        if self.credential.is_none() && !listener.bound.ip().to_canonical().is_loopback() {
            tracing::warn!(
                "this cluster is open (firesteel.security.open): whoever can reach {} can read its data and run any \
                 program on it",
                listener.bound
            );
        }
    }

    /// To be served on [`Listener::incoming`].
    pub fn server(&self) -> Server {
        Server::builder()
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES)
            .max_concurrent_streams(None)
            .http2_keepalive_interval(Some(self.timeout / 4))
            .http2_keepalive_timeout(Some(self.timeout))
    }

    /// Dials once.
    pub async fn connect(&self, address: &Address) -> Result<Channel, TransportError> {
        let dialled = self.endpoint(address)?.connect_with_connector(self.connector(address)).await;
        dialled.map_err(|error| match innermost(&error).downcast_ref() {
            Some(Mismatch(cause)) => {
                TransportError::Mismatch { address: address.clone(), cause: cause.clone() }
            }
            None => unreachable(address, &error),
        })
    }

    /// One connection, for any protocol. With a credential, both ends have proved that they hold it.
    pub async fn dial(&self, address: &Address) -> Result<Wire, Box<dyn Error + Send + Sync>> {
        let dial = async {
            let stream = TcpStream::connect((address.host.as_str(), address.port)).await?;
            stream.set_nodelay(true)?;
            let Some(credential) = &self.credential else { return Ok(Wire::plain(stream)) };
            let name = ServerName::try_from(SERVER_NAME)?;
            let tls = TlsConnector::from(credential.client()).connect(name, stream).await;
            tls.map(Wire::tls).map_err(|error| explain_handshake(error, credential))
        };
        let patience = CONNECT_TIMEOUT.min(self.timeout);
        timeout(patience, dial).await.unwrap_or_else(|_| Err(format!("no answer in {patience:?}").into()))
    }

    /// After a call has failed: whether that was for want of a credential here.
    pub(crate) async fn check_need_of_credential(&self, address: &Address) -> Result<(), TransportError> {
        let first_byte = async {
            let mut wire = self.dial(address).await.ok()?;
            wire.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await.ok()?;
            wire.read_u8().await.ok()
        };
        if self.credential.is_none() && timeout(CONNECT_TIMEOUT, first_byte).await == Ok(Some(TLS_ALERT)) {
            let cause = format!(
                "it requires the cluster's credential, and there is none at {}. Copy conf/credential.pem from the \
                 master's host, and name it in FIRESTEEL_CREDENTIAL_FILE or firesteel.credential.file if it is elsewhere",
                Credential::location(&Conf::default()).display()
            );
            return Err(TransportError::Mismatch { address: address.clone(), cause });
        }
        Ok(())
    }

    fn endpoint(&self, address: &Address) -> Result<Endpoint, TransportError> {
        let endpoint = Endpoint::from_shared(format!("http://{address}"))
            .map_err(|error| unreachable(address, &error))?;
        Ok(endpoint
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES)
            .http2_keep_alive_interval(self.timeout / 4)
            .keep_alive_timeout(self.timeout))
    }

    fn connector(
        &self,
        address: &Address,
    ) -> impl tower::Service<Uri, Response = TokioIo<Wire>, Error = Box<dyn Error + Send + Sync>, Future: Send>
    + use<> {
        let (network, address) = (self.clone(), address.clone());
        tower::service_fn(move |_| {
            let (network, address) = (network.clone(), address.clone());
            async move { network.dial(&address).await.map(TokioIo::new) }
        })
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Mismatch(String);

fn explain_handshake(error: io::Error, credential: &Credential) -> Box<dyn Error + Send + Sync> {
    let path = credential.path().display();
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(_)) => Box::new(Mismatch(format!(
            "it has a different credential than {path}. Every host needs a copy of the master's"
        ))),
        Some(rustls::Error::InvalidMessage(_)) => Box::new(Mismatch(format!(
            "it does not speak TLS, though there is a credential here, {path}. Check the port; if it is right, start \
             that process with the credential too, or move this one away"
        ))),
        _ => error.into(),
    }
}

fn unreachable(address: &Address, error: &(dyn Error + 'static)) -> TransportError {
    TransportError::Connect { address: address.clone(), cause: root_cause(error) }
}

fn innermost<'a>(mut error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    while let Some(source) = error.source() {
        error = source;
    }
    error
}

/// The innermost message of an error: tonic's outer layers say only "transport error".
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    let error = innermost(error);
    match (error.downcast_ref::<tonic::Status>(), error.downcast_ref::<io::Error>()) {
        (Some(status), _) if status.message().is_empty() => status.code().description().to_owned(),
        (Some(status), _) => status.message().to_owned(),
        // A process that dies says no goodbye in TLS, of which rustls makes a long story.
        (_, Some(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
            "the connection closed".to_owned()
        }
        _ => error.to_string(),
    }
}

/// One connection per peer, shared by all calls and dialled again after it breaks.
#[derive(Debug)]
pub struct ChannelPool {
    network: Network,
    channels: Mutex<HashMap<Address, Channel>>,
}

impl ChannelPool {
    pub fn new(network: Network) -> Self {
        Self { network, channels: Mutex::default() }
    }

    /// Must be called on the runtime.
    pub fn get(&self, address: &Address) -> Result<Channel, TransportError> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        let channel =
            self.network.endpoint(address)?.connect_with_connector_lazy(self.network.connector(address));
        channels.insert(address.clone(), channel.clone());
        Ok(channel)
    }
}
