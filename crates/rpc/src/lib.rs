//! Firesteel's gRPC protocols and connections.

mod address;
pub mod binary;
mod launch;
mod pieces;
mod transport;

pub use address::{Address, AddressError, local_ip_towards};
pub use launch::ExecutorLaunch;
pub use pieces::{CHUNK_BYTES, Reassembly, pieces};
pub use transport::{
    ChannelPool, Listener, STREAM_WINDOW_BYTES, TransportError, connect, root_cause, server,
};

/// Raised whenever daemons or drivers of two versions could misunderstand each other.
pub const PROTOCOL_VERSION: u32 = 1;

/// Messages, clients and servers generated from `proto/`.
#[allow(clippy::all, clippy::unwrap_used, unreachable_pub)]
pub mod proto {
    tonic::include_proto!("firesteel.v1");
}
