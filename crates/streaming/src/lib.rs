//! Streams as a series of small batches, each an [`Rdd`](firesteel::Rdd), in the shape of Spark's DStreams.
//!
//! ```
//! use std::time::Duration;
//!
//! use firesteel::prelude::*;
//! use firesteel_streaming::StreamingContext;
//!
//! fn main() -> firesteel::Result<()> {
//!     firesteel::init();
//!     let sc = Context::builder().app_name("running counts").build()?;
//!     let ssc = StreamingContext::new(&sc, Duration::from_millis(100));
//!
//!     let (queue, lines) = ssc.queue_stream::<Text>();
//!     lines
//!         .flat_map(|line| line.into_split(' '))
//!         .map(|word| (word, 1u64))
//!         .update_state_by_key(|ones, count| Some(count.unwrap_or(0) + ones.len()))
//!         .print(10);
//!
//!     queue.push(["to be or not to be".into()]);
//!     ssc.stop(); // once what has been received is done
//!     ssc.run()
//! }
//! ```
//!
//! Start with [`StreamingContext`], which makes streams and runs them, and [`DStream`], which transforms them.
#![deny(missing_docs)]

mod batch;
mod checkpoint;
mod context;
mod graph;
mod homes;
#[cfg(feature = "kafka")]
mod kafka;
mod runner;
mod sinks;
mod sources;
mod state;
mod stream;
mod windows;

pub use batch::Batch;
pub use context::StreamingContext;
#[cfg(feature = "kafka")]
pub use kafka::{Kafka, KafkaMessage, KafkaRecord, OffsetRange, StartAt};
pub use sources::Queue;
pub use state::StateStream;
pub use stream::DStream;
pub use windows::{EventTimeStream, EventWindows, Window};

fn usage(message: impl Into<String>) -> firesteel::Error {
    firesteel::Error::new(firesteel::ErrorKind::Usage, message)
}

#[cfg(all(doctest, feature = "kafka"))]
#[doc = include_str!("../docs/streaming.md")]
struct Guide;
