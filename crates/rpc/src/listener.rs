//! Accepting connections: so many and no more, and with a credential only from its holders.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tokio_stream::{Stream, StreamExt};

use crate::wire::TLS_HANDSHAKE;
use crate::{Network, Wire};

/// How long a new connection may take to begin, and to finish its TLS handshake.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);
/// After an error such as a lack of file descriptors, which would recur at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// Strangers must not be able to fill the log.
const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);

/// A bound port that is not yet served.
#[derive(Debug)]
pub struct Listener {
    pub(crate) socket: TcpListener,
    pub(crate) bound: SocketAddr,
    pub(crate) network: Network,
}

impl Listener {
    pub fn bound(&self) -> SocketAddr {
        self.bound
    }

    /// The connections of a gRPC port, for `serve_with_incoming`. Must be called on the runtime.
    pub fn incoming(self) -> impl Stream<Item = Result<Wire, Infallible>> {
        self.accept(false).map(Ok)
    }

    /// The connections of a web port. With a credential it speaks HTTPS as well as HTTP, and a client certificate is
    /// optional: see [`Wire::is_authenticated`].
    pub fn web_connections(self) -> impl Stream<Item = Wire> + Unpin {
        self.accept(true)
    }

    fn accept(self, for_web: bool) -> UnboundedReceiverStream<Wire> {
        let (wires, accepted) = mpsc::unbounded_channel();
        let tls = self.network.credential().map(|credential| credential.server(for_web).into());
        let gate =
            Arc::new(Gate { port: self.bound.port(), tls, for_web, wires, complained: Mutex::default() });
        tokio::spawn(async move {
            tokio::select! {
                () = gate.wires.closed() => {}
                never = gate.keep(self.socket, self.network.max_connections) => match never {},
            }
        });
        accepted.into()
    }
}

struct Gate {
    port: u16,
    tls: Option<TlsAcceptor>,
    for_web: bool,
    wires: mpsc::UnboundedSender<Wire>,
    complained: Mutex<Option<Instant>>,
}

impl Gate {
    async fn keep(self: &Arc<Self>, socket: TcpListener, limit: u32) -> Infallible {
        let places = Arc::new(Semaphore::new(limit as usize));
        loop {
            let (stream, peer) = match socket.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    self.complain(&format!("cannot accept a connection: {error}"));
                    sleep(ACCEPT_PAUSE).await;
                    continue;
                }
            };
            let Ok(place) = places.clone().try_acquire_owned() else {
                self.complain(&format!(
                    "refused {peer}: {limit} are connected (firesteel.network.maxConnections)"
                ));
                continue;
            };
            let gate = self.clone();
            tokio::spawn(async move {
                match timeout(GREETING_TIMEOUT, gate.greet(stream)).await {
                    Ok(Ok(mut wire)) => {
                        wire.place = Some(place);
                        drop(gate.wires.send(wire));
                    }
                    Ok(Err(error)) if error.kind() == io::ErrorKind::InvalidData && !gate.for_web => {
                        gate.complain(&format!(
                            "refused {peer}, which lacks the cluster's credential ({error})"
                        ));
                    }
                    // A probe of the port, or a browser that dislikes the certificate.
                    Ok(Err(_)) | Err(_) => {}
                }
            });
        }
    }

    async fn greet(&self, stream: TcpStream) -> io::Result<Wire> {
        stream.set_nodelay(true)?;
        let mut first = [0];
        stream.peek(&mut first).await?;
        match &self.tls {
            Some(tls) if !self.for_web || first == [TLS_HANDSHAKE] => tls.accept(stream).await.map(Wire::tls),
            _ => Ok(Wire::plain(stream)),
        }
    }

    fn complain(&self, complaint: &str) {
        let mut complained = self.complained.lock();
        if complained.is_none_or(|at| at.elapsed() >= COMPLAINT_INTERVAL) {
            *complained = Some(Instant::now());
            tracing::warn!("port {}: {complaint}", self.port);
        }
    }
}

/// For a process that serves many files and connections at once: the usual soft limit of 1,024 is too few.
pub fn allow_more_open_files() -> io::Result<()> {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    Ok(setrlimit(Resource::Nofile, limit)?)
}
