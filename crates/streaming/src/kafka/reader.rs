//! A task's side of a Kafka stream: reading one range, with a consumer that stays on for the next batch.

use std::time::{Duration, Instant};

use firesteel::{Error, ErrorKind, Result, TaskContext, Text};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{BorrowedMessage, Headers};
use rdkafka::{Message, Offset, TopicPartitionList};

use super::{Complaints, Kafka, KafkaRecord, OffsetRange};
use crate::homes::Slot;

/// After this long without a record, it looks whether the range ends in offsets that are not records.
const POLL_TIME: Duration = Duration::from_millis(5);

/// A consumer of one partition, which only ever moves forward.
pub(super) struct Reader {
    consumer: Option<BaseConsumer<Complaints>>,
    /// The last that was read to its end.
    range: OffsetRange,
    /// Met on the way to the end of that.
    ahead: Option<KafkaRecord>,
}

impl Drop for Reader {
    /// Closing waits for the broker, which neither a task nor the executor's own threads should.
    fn drop(&mut self) {
        let consumer = self.consumer.take();
        drop(std::thread::Builder::new().name("kafka-close".to_owned()).spawn(move || drop(consumer)));
    }
}

/// The records of a range. Its reader goes back to the slot only at the end.
pub(super) struct Reading {
    kafka: Kafka,
    topic: Text,
    /// What is left of it.
    range: OffsetRange,
    reader: Option<Reader>,
    slot: Slot<Reader>,
}

impl Reading {
    pub(super) fn start(
        kafka: Kafka,
        range: OffsetRange,
        slot: Slot<Reader>,
    ) -> Result<impl Iterator<Item = Result<KafkaRecord>>> {
        let mut reader =
            slot.take().filter(|reader| reader.range.is_of(&range) && reader.range.until == range.from);
        if reader.is_none() && range.len() > 0 {
            let (consumer, mut start) = (kafka.consumer()?, TopicPartitionList::new());
            start
                .add_partition_offset(&range.topic, range.partition, Offset::Offset(range.from))
                .and_then(|()| consumer.assign(&start))
                .map_err(|error| {
                    kafka.failure(format!("read `{}`", range.topic), error, consumer.context())
                })?;
            reader = Some(Reader { consumer: Some(consumer), range: range.clone(), ahead: None });
        }
        let mut reading = Self { kafka, topic: range.topic.as_str().into(), range, reader, slot };
        Ok(std::iter::from_fn(move || reading.next().inspect_err(|_| reading.reader = None).transpose()))
    }

    fn next(&mut self) -> Result<Option<KafkaRecord>> {
        let Some(reader) = &mut self.reader else { return Ok(None) };
        if self.range.from < self.range.until && reader.ahead.is_none() {
            reader.ahead = reader
                .consumer
                .as_ref()
                .map_or(Ok(None), |it| poll(it, &self.kafka, &self.range, &self.topic))?;
        }
        if let Some(record) = reader.ahead.take_if(|record| record.offset < self.range.until) {
            self.range.from = record.offset + 1;
            return Ok(Some(record));
        }
        reader.range = self.range.clone();
        self.reader.take().into_iter().for_each(|reader| self.slot.put(reader));
        Ok(None)
    }
}

/// The next record, which may lie past the range. `None` if the rest of the range is the markers of transactions, and
/// records of aborted ones.
fn poll(
    consumer: &BaseConsumer<Complaints>,
    kafka: &Kafka,
    range: &OffsetRange,
    topic: &Text,
) -> Result<Option<KafkaRecord>> {
    let mut waiting_since = None;
    loop {
        let trouble = match consumer.poll(POLL_TIME) {
            Some(Ok(message)) if message.offset() < range.from => continue,
            Some(Ok(message)) => return Ok(Some(record(&message, topic))),
            Some(Err(error)) if error.rdkafka_error_code() == Some(RDKafkaErrorCode::AutoOffsetReset) => {
                return Err(range.lost(range.from, "which is no longer there"));
            }
            Some(Err(error)) => Some(error),
            None => None,
        };
        let position = consumer.position().ok().and_then(|it| it.elements().first()?.offset().to_raw());
        if position.is_some_and(|position| position >= range.until) {
            return Ok(None);
        }
        if TaskContext::current().is_some_and(|task| task.is_cancelled()) {
            return Err(Error::new(ErrorKind::Cancelled, "the task was killed"));
        }
        let is_overdue = waiting_since.get_or_insert_with(Instant::now).elapsed() > kafka.timeout;
        let doing = || format!("read offset {} of partition {} of `{topic}`", range.from, range.partition);
        match trouble {
            // The client skips what it cannot decode, and that must not pass for a gap.
            Some(error) if !is_passing(&error) => {
                return Err(kafka.failure(doing(), error, consumer.context()));
            }
            _ if is_overdue && kafka.allows_loss && is_gone(consumer, kafka, range) => return Ok(None),
            _ if is_overdue => {
                return Err(kafka.failure(
                    doing(),
                    format!("no answer in {:?}", kafka.timeout),
                    consumer.context(),
                ));
            }
            _ => {}
        }
    }
}

/// Whether the client gets over it by itself.
pub(super) fn is_passing(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{AllBrokersDown, BrokerTransportFailure, OperationTimedOut, Resolve};
    matches!(
        error.rdkafka_error_code(),
        Some(AllBrokersDown | BrokerTransportFailure | OperationTimedOut | Resolve)
    )
}

fn is_gone(consumer: &BaseConsumer<Complaints>, kafka: &Kafka, range: &OffsetRange) -> bool {
    let held = consumer.fetch_watermarks(&range.topic, range.partition, kafka.timeout);
    held.is_ok_and(|(start, end)| start >= range.until || end <= range.from)
}

fn record(message: &BorrowedMessage<'_>, topic: &Text) -> KafkaRecord {
    let headers = message.headers().into_iter().flat_map(Headers::iter);
    KafkaRecord {
        topic: topic.clone(),
        partition: message.partition(),
        offset: message.offset(),
        timestamp_ms: message.timestamp().to_millis(),
        key: message.key().map(<[u8]>::to_vec),
        value: message.payload().map(<[u8]>::to_vec),
        headers: headers.map(|header| (header.key.to_owned(), header.value.map(<[u8]>::to_vec))).collect(),
    }
}
