//! Firesteel's gRPC protocols and connections.
//!
//! This crate is internal to Firesteel, and any release may change all of it.
#![doc(hidden)]

mod address;
pub mod binary;
mod claim;
mod credential;
mod drivers;
mod launch;
mod leader;
mod listener;
mod metrics;
mod network;
mod pieces;
mod wire;

pub use address::{Address, AddressError, MasterUrl};
pub use claim::Claim;
pub use credential::{Credential, CredentialError};
pub use drivers::user_name;
pub use launch::{DRIVER_VARIABLE, ExecutorLaunch};
pub use leader::{Leader, LeaderSearch};
pub use listener::{Listener, allow_more_open_files};
pub use network::{ChannelPool, Network, STREAM_WINDOW_BYTES, TransportError, root_cause};
pub use pieces::{CHUNK_BYTES, Reassembly, pieces};
pub use proto::history;
pub use wire::Wire;

/// The release of Firesteel, for messages about versions.
pub const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// Raised whenever daemons or drivers of two versions could misunderstand each other.
pub const PROTOCOL_VERSION: u32 = 1;

/// Messages, clients and servers generated from `proto/`.
#[allow(clippy::all, clippy::unwrap_used, unreachable_pub)]
pub mod proto {
    tonic::include_proto!("firesteel.v1");

    pub mod history {
        tonic::include_proto!("firesteel.v1.history");
    }
}
