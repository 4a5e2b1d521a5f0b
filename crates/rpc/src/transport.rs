//! Listening and dialling, with the same HTTP/2 settings on every link.

use std::collections::HashMap;
use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::net::TcpListener;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint, Server};

use crate::Address;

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
    #[error("cannot reach {address}: {cause}")]
    Connect { address: Address, cause: String },
}

/// A bound port that is not yet served.
#[derive(Debug)]
pub struct Listener {
    socket: TcpListener,
    bound: SocketAddr,
}

impl Listener {
    /// Port 0 takes any free port.
    pub async fn bind(address: &Address) -> Result<Self, TransportError> {
        let bind = async {
            let socket = TcpListener::bind((address.host.as_str(), address.port)).await?;
            Ok(Self { bound: socket.local_addr()?, socket })
        };
        bind.await.map_err(|source| TransportError::Listen { address: address.clone(), source })
    }

    pub fn bound(&self) -> SocketAddr {
        self.bound
    }

    /// The connections, for `serve_with_incoming`.
    pub fn incoming(self) -> TcpIncoming {
        TcpIncoming::from(self.socket).with_nodelay(Some(true))
    }
}

/// A server that drops a connection whose peer answers no ping within `timeout`.
pub fn server(timeout: Duration) -> Server {
    Server::builder()
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(None)
        .http2_keepalive_interval(Some(timeout / 4))
        .http2_keepalive_timeout(Some(timeout))
}

fn endpoint(address: &Address, timeout: Duration) -> Result<Endpoint, TransportError> {
    let endpoint =
        Endpoint::from_shared(format!("http://{address}")).map_err(|error| unreachable(address, &error))?;
    Ok(endpoint
        .connect_timeout(CONNECT_TIMEOUT.min(timeout))
        .tcp_nodelay(true)
        .initial_stream_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .http2_keep_alive_interval(timeout / 4)
        .keep_alive_timeout(timeout))
}

/// Dials once. Calls on the channel fail when the peer answers no ping within `timeout`.
pub async fn connect(address: &Address, timeout: Duration) -> Result<Channel, TransportError> {
    endpoint(address, timeout)?.connect().await.map_err(|error| unreachable(address, &error))
}

fn unreachable(address: &Address, error: &(dyn Error + 'static)) -> TransportError {
    TransportError::Connect { address: address.clone(), cause: root_cause(error) }
}

/// The innermost message of an error: tonic's outer layers say only "transport error".
pub fn root_cause(mut error: &(dyn Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    match error.downcast_ref::<tonic::Status>() {
        Some(status) if status.message().is_empty() => status.code().description().to_owned(),
        Some(status) => status.message().to_owned(),
        None => error.to_string(),
    }
}

/// One connection per peer, shared by all calls and dialled again after it breaks.
#[derive(Debug)]
pub struct ChannelPool {
    timeout: Duration,
    channels: Mutex<HashMap<Address, Channel>>,
}

impl ChannelPool {
    pub fn new(timeout: Duration) -> Self {
        Self { timeout, channels: Mutex::default() }
    }

    /// Must be called on the runtime.
    pub fn get(&self, address: &Address) -> Result<Channel, TransportError> {
        let mut channels = self.channels.lock();
        if let Some(channel) = channels.get(address) {
            return Ok(channel.clone());
        }
        let channel = endpoint(address, self.timeout)?.connect_lazy();
        channels.insert(address.clone(), channel.clone());
        Ok(channel)
    }
}
