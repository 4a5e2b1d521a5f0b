//! What the streaming examples share: their arguments, and what they do about a message that makes no sense.

use std::path::PathBuf;
use std::time::Duration;

use firesteel::{Context, Data, Function};
use firesteel_streaming::{DStream, Kafka, StreamingContext};

/// Reads a time such as `100ms`, `2s` or `1min`.
pub fn duration(text: &str) -> Result<Duration, String> {
    let time = text.parse::<jiff::SignedDuration>().ok().and_then(|time| time.try_into().ok());
    time.ok_or_else(|| "give a number and a unit, such as 100ms, 2s or 1min".to_owned())
}

/// Runs the streams, after saying where to watch them.
pub fn run(ssc: &StreamingContext) -> firesteel::Result<()> {
    ssc.context().ui_url().inspect(|url| eprintln!("Its batches are at {url}/streaming/"));
    ssc.run()
}

#[derive(clap::Args)]
pub struct Topic {
    /// Kafka's brokers, as HOST:PORT,HOST:PORT
    servers: String,
    /// The topic to read
    topic: String,
    /// The directory for offsets and state
    checkpoint: PathBuf,
}

impl Topic {
    /// The topic's messages, with their offsets committed to the consumer group `group`. One that `parse` cannot read
    /// is counted on the Accumulators page and skipped: an error would stop the job at that message for good.
    pub fn stream<T: Data>(
        &self,
        sc: &Context,
        batch: Duration,
        group: &str,
        parse: impl Fn(&str) -> Option<T> + Function,
    ) -> DStream<T> {
        let ssc = StreamingContext::new(sc, batch).with_checkpoint(&self.checkpoint);
        let messages = ssc.kafka_stream(&Kafka::new(&self.servers).with_group(group), [&self.topic]);
        messages.filter_map_with(
            sc.named_accumulator("malformed messages", 0u64),
            move |malformed, message| {
                let parsed = message.text().ok().and_then(|text| parse(text.trim_end_matches(['\r', '\n'])));
                malformed.add(parsed.is_none().into());
                parsed
            },
        )
    }
}
