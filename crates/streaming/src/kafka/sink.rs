//! Writing a stream to a topic.

use std::time::Duration;

use firesteel::{Data, Error, ErrorKind, Records, Result, TaskContext, Text};
use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use serde::{Deserialize, Serialize};

use super::{Complaints, Kafka};
use crate::DStream;
use crate::graph::{Role, Site};

const POLL_TIME: Duration = Duration::from_millis(1);

/// Producers that no task is using, each with its settings. Connecting takes longer than a short batch may, and a
/// sink's tasks have no fixed executor to keep them in a slot.
static IDLE: Mutex<Vec<(Kafka, BaseProducer<Deliveries>)>> = Mutex::new(Vec::new());

/// What [`save_to_kafka`](DStream::save_to_kafka) sends. Text and bytes convert to a value, and a pair of them to a key
/// and a value.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct KafkaMessage {
    /// Decides the partition, as it does in Kafka's Java client.
    pub key: Option<Vec<u8>>,
    /// `None` makes a tombstone.
    pub value: Option<Vec<u8>>,
    /// Names and values, in order.
    pub headers: Vec<(String, Option<Vec<u8>>)>,
}

macro_rules! from_values {
    ($($type:ty),*) => {$(
        impl From<$type> for KafkaMessage {
            fn from(value: $type) -> Self {
                Self { value: Some(AsRef::<[u8]>::as_ref(&*value).to_vec()), ..Self::default() }
            }
        }
    )*};
}
from_values!(String, Text, Vec<u8>);

impl<K: Into<Self>, V: Into<Self>> From<(K, V)> for KafkaMessage {
    fn from((key, value): (K, V)) -> Self {
        Self { key: key.into().value, ..value.into() }
    }
}

impl<T: Data + Into<KafkaMessage>> DStream<T> {
    /// Sends each record to a topic, at least once: a batch is done only when all replicas have its records, and a task
    /// or a batch that runs again sends them again.
    #[track_caller]
    pub fn save_to_kafka(&self, kafka: &Kafka, topic: impl Into<String>) {
        let target = (kafka.clone(), topic.into());
        self.output(Site::here("save_to_kafka"), Role::Stateless, move |rdd, _| {
            rdd.try_for_each_partition_with(target.clone(), |(kafka, topic), records| {
                send(kafka, &topic, records)
            })
        });
    }
}

#[derive(Default)]
struct Deliveries {
    complaints: Complaints,
    failure: Mutex<Option<KafkaError>>,
}

impl ClientContext for Deliveries {
    fn error(&self, error: KafkaError, reason: &str) {
        self.complaints.error(error, reason);
    }
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.failure.lock().get_or_insert_with(|| error.clone());
        }
    }
}

fn producer(kafka: &Kafka) -> Result<BaseProducer<Deliveries>> {
    let is_same = |idle: &Kafka| {
        (&idle.servers, idle.timeout, &idle.options) == (&kafka.servers, kafka.timeout, &kafka.options)
    };
    if let Some((_, producer)) = IDLE.lock().extract_if(.., |(idle, _)| is_same(idle)).next() {
        return Ok(producer);
    }
    let timeout = kafka.timeout.as_millis().to_string();
    let defaults = [
        ("enable.idempotence", "true"),
        ("partitioner", "murmur2_random"),
        ("message.timeout.ms", &timeout),
        ("queue.buffering.max.kbytes", "32768"),
    ];
    kafka.client(&defaults, Deliveries::default())
}

fn send<T: Data + Into<KafkaMessage>>(kafka: Kafka, topic: &str, records: Records<T>) -> Result<()> {
    let mut messages = records.map(T::into).peekable();
    if messages.peek().is_none() {
        return Ok(());
    }
    let producer = producer(&kafka)?;
    let failed = |error| kafka.failure(format!("write to `{topic}`"), error, &producer.context().complaints);
    let wait = |time| {
        producer.poll(time);
        match producer.context().failure.lock().take() {
            Some(error) => Err(failed(error)),
            None if TaskContext::current().is_some_and(|task| task.is_cancelled()) => {
                Err(Error::new(ErrorKind::Cancelled, "the task was killed"))
            }
            None => Ok(()),
        }
    };
    for KafkaMessage { key, value, headers } in messages {
        let add = |all: OwnedHeaders, (key, value): &(String, Option<Vec<u8>>)| {
            all.insert(Header { key, value: value.as_ref() })
        };
        let headers = (!headers.is_empty()).then(|| headers.iter().fold(OwnedHeaders::new(), add));
        let mut record =
            BaseRecord { key: key.as_ref(), payload: value.as_ref(), headers, ..BaseRecord::to(topic) };
        while let Err((error, unsent)) = producer.send(record) {
            if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) {
                return Err(failed(error));
            }
            wait(POLL_TIME)?;
            record = unsent;
        }
    }
    while producer.in_flight_count() > 0 {
        wait(POLL_TIME)?;
    }
    IDLE.lock().push((kafka, producer));
    Ok(())
}
