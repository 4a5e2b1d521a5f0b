//! Kafka as a source and a sink, through librdkafka.

mod offsets;
mod reader;
mod sink;
mod source;

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use firesteel::{Error, ErrorKind, Result, Text};
pub use offsets::OffsetRange;
use parking_lot::Mutex;
use rdkafka::config::FromClientConfigAndContext;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext};
use serde::{Deserialize, Serialize};
pub use sink::KafkaMessage;

use crate::usage;

/// Options that would take the offsets out of the stream's hands, each with what to use instead.
const RESERVED: [(&str, &str); 5] = [
    ("group.id", "use `with_group`"),
    ("auto.offset.reset", "use `with_start` or `with_data_loss_allowed`"),
    ("enable.auto.commit", "use `with_group`, which commits after each batch"),
    ("enable.partition.eof", "leave it out"),
    ("transactional.id", "leave it out, since the sink uses no transactions"),
];

/// A Kafka cluster, and how to use it.
///
/// ```
/// # use firesteel_streaming::{Kafka, StartAt};
/// let kafka = Kafka::new("one:9092,two:9092").with_group("clicks").with_start(StartAt::Latest);
/// ```
#[derive(Clone, Serialize, Deserialize)]
#[must_use = "pass it to `kafka_stream` or `save_to_kafka`"]
pub struct Kafka {
    servers: String,
    group: Option<String>,
    start: StartAt,
    allows_loss: bool,
    timeout: Duration,
    options: BTreeMap<String, String>,
}

/// Where a stream starts that has no checkpoint yet. A partition that appears later is read from its beginning.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum StartAt {
    /// At the oldest record.
    #[default]
    Earliest,
    /// After the newest record.
    Latest,
    /// At the offsets of the [group](Kafka::with_group), or the oldest record where it has none.
    Group,
}

impl Kafka {
    /// `servers` is `HOST:PORT`, or several with commas between.
    pub fn new(servers: impl Into<String>) -> Self {
        Self {
            servers: servers.into(),
            group: None,
            start: StartAt::default(),
            allows_loss: false,
            timeout: Duration::from_secs(30),
            options: BTreeMap::new(),
        }
    }

    /// Commits the offsets to this consumer group after each batch, so that the usual tools show the lag. It is the
    /// checkpoint that a job goes on from.
    pub fn with_group(self, id: impl Into<String>) -> Self {
        Self { group: Some(id.into()), ..self }
    }

    /// Where to start without a checkpoint, in place of the oldest record.
    pub fn with_start(self, start: StartAt) -> Self {
        Self { start, ..self }
    }

    /// Goes on from the oldest record, with a warning, where the next one has been deleted. That is otherwise an error.
    pub fn with_data_loss_allowed(self) -> Self {
        Self { allows_loss: true, ..self }
    }

    /// How long to wait for a broker, in place of 30 seconds. After that a task fails and is tried again, and the driver
    /// goes on with batches that have no new records.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.clamp(Duration::from_millis(10), Duration::from_secs(86_400)), ..self }
    }

    /// Sets a property of librdkafka, such as `security.protocol` or `compression.type`. TLS needs the feature
    /// `kafka-tls`. Values are neither shown nor stored.
    pub fn with_option(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.options.insert(key.into(), value.into());
        self
    }

    fn client<C: ClientContext, T: FromClientConfigAndContext<C>>(
        &self,
        defaults: &[(&str, &str)],
        context: C,
    ) -> Result<T> {
        if let Some((key, instead)) = RESERVED.iter().find(|(key, _)| self.options.contains_key(*key)) {
            return Err(usage(format!("the Kafka option `{key}` cannot be set: {instead}")));
        }
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.servers).set("client.id", "firesteel");
        defaults.iter().for_each(|&(key, value)| _ = config.set(key, value));
        self.options.iter().for_each(|(key, value)| _ = config.set(key, value));
        config.create_with_context(context).map_err(|error| match error {
            // Its own message would end with the value.
            KafkaError::ClientConfig(_, why, key, _) => {
                let advice =
                    if why.contains("OpenSSL") { ". Build with the feature `kafka-tls`" } else { "" };
                usage(format!("the Kafka option `{key}` is refused: {why}{advice}"))
            }
            other => usage(format!("the Kafka options are refused: {other}")),
        })
    }

    /// It joins no group and commits nothing by itself.
    fn consumer(&self) -> Result<BaseConsumer<Complaints>> {
        let defaults = [
            ("group.id", self.group.as_deref().unwrap_or("firesteel")),
            ("enable.auto.commit", "false"),
            ("auto.offset.reset", if self.allows_loss { "earliest" } else { "error" }),
            // Each partition has a consumer that reads ahead, between batches too.
            ("queued.max.messages.kbytes", "16384"),
            ("fetch.queue.backoff.ms", "10"),
            ("fetch.wait.max.ms", "100"),
            ("reconnect.backoff.max.ms", "1000"),
        ];
        self.client(&defaults, Complaints::default())
    }

    fn failure(&self, doing: impl fmt::Display, error: impl fmt::Display, complaints: &Complaints) -> Error {
        let cause = complaints
            .0
            .lock()
            .as_ref()
            .map(|it| format!(". The client last reported: {it}"))
            .unwrap_or_default();
        Error::new(ErrorKind::Io, format!("cannot {doing} in Kafka at {}: {error}{cause}", self.servers))
    }
}

impl fmt::Debug for Kafka {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kafka")
            .field("servers", &self.servers)
            .field("group", &self.group)
            .finish_non_exhaustive()
    }
}

/// The client's latest trouble, which says more than the time-out that follows from it.
#[derive(Default)]
struct Complaints(Mutex<Option<String>>);

impl ClientContext for Complaints {
    fn error(&self, error: KafkaError, reason: &str) {
        if error.rdkafka_error_code() != Some(RDKafkaErrorCode::AllBrokersDown) {
            *self.0.lock() = Some(reason.to_owned());
        }
    }
}

impl ConsumerContext for Complaints {}

/// What a [`kafka_stream`](crate::StreamingContext::kafka_stream) is made of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KafkaRecord {
    /// The topic that it is from.
    pub topic: Text,
    /// The topic's partition.
    pub partition: i32,
    /// Its place in the partition.
    pub offset: i64,
    /// In milliseconds since 1970, as the producer or the broker set it.
    pub timestamp_ms: Option<i64>,
    /// Its key, if it has one.
    pub key: Option<Vec<u8>>,
    /// `None` in a tombstone.
    pub value: Option<Vec<u8>>,
    /// Names and values, in order.
    pub headers: Vec<(String, Option<Vec<u8>>)>,
}

impl KafkaRecord {
    /// The value as text, which is empty in a tombstone. If it is not UTF-8, the error names the record.
    pub fn text(&self) -> Result<&str> {
        str::from_utf8(self.value.as_deref().unwrap_or_default()).map_err(|error| {
            let Self { topic, partition, offset, .. } = self;
            usage(format!(
                "the record at offset {offset} of partition {partition} of `{topic}` is not text: {error}"
            ))
        })
    }
}
