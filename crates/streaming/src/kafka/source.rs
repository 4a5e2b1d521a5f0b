//! The driver's side of a Kafka stream: it asks for offsets and commits them, and reads no record.

use std::time::{Duration, Instant};

use firesteel::{Rdd, Result};
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::{KafkaResult, RDKafkaErrorCode};
use rdkafka::{Offset, TopicPartitionList};
use serde_json::Value;

use super::offsets::{self, OffsetRange};
use super::reader::{Reader, Reading, is_passing};
use super::{Complaints, Kafka, KafkaRecord, StartAt};
use crate::checkpoint::{Saved, to_value};
use crate::graph::{Operator, Options, Run, Site, Turn};
use crate::homes::Homes;
use crate::runner::setting;
use crate::{DStream, StreamingContext, usage};

/// Offsets that have not moved are committed again after this, or the broker would let them expire.
const RECOMMIT_INTERVAL: Duration = Duration::from_secs(60);
/// For the client to say why a request has failed.
const COMPLAINT_TIME: Duration = Duration::from_millis(20);

impl StreamingContext {
    /// The records of some topics. Each batch reads a range of offsets from each of their partitions, in a partition of
    /// its own, in order of topic and number. Only records of committed transactions are read.
    #[track_caller]
    pub fn kafka_stream(
        &self,
        kafka: &Kafka,
        topics: impl IntoIterator<Item: Into<String>>,
    ) -> DStream<KafkaRecord> {
        let mut topics: Vec<String> = topics.into_iter().map(Into::into).collect();
        topics.sort();
        topics.dedup();
        let source = KafkaSource {
            kafka: kafka.clone(),
            topics,
            brokers: None,
            ranges: Vec::new(),
            homes: Homes::default(),
            max_each: u64::MAX,
            backlog: 0,
            taken: 0,
            is_failing: false,
            committed: None,
        };
        self.source(Site::here("kafka_stream"), "kafka", source)
    }
}

struct KafkaSource {
    kafka: Kafka,
    topics: Vec<String>,
    brokers: Option<Brokers>,
    /// The batch's, or empty ones between batches. Those of topics that the job no longer reads are kept, in case it
    /// takes them up again.
    ranges: Vec<OffsetRange>,
    homes: Homes<Reader>,
    max_each: u64,
    backlog: u64,
    taken: u64,
    is_failing: bool,
    committed: Option<Instant>,
}

impl KafkaSource {
    /// Those of a batch that is being run again count in any case.
    fn current(&self) -> Vec<OffsetRange> {
        self.ranges
            .iter()
            .filter(|range| self.topics.contains(&range.topic) || range.len() > 0)
            .cloned()
            .collect()
    }

    fn commit(&mut self, mode: CommitMode) {
        if let (Some(brokers), Some(group)) = (&self.brokers, &self.kafka.group)
            && let ranges @ [_, ..] = &*self.current()
            && let Err(error) =
                list(ranges, |range| Offset::Offset(range.from)).and_then(|it| brokers.0.commit(&it, mode))
        {
            tracing::warn!("cannot commit offsets to the Kafka group `{group}`: {error}");
        }
        self.committed = Some(Instant::now());
    }
}

impl Operator<KafkaRecord> for KafkaSource {
    fn open(&mut self, run: &Run, _: &Options, saved: Option<&Saved>) -> Result<()> {
        let kafka = &self.kafka;
        if self.topics.is_empty()
            || self.topics.iter().any(|topic| topic.is_empty() || topic.contains(['\0', ',']))
        {
            return Err(usage(
                "it needs at least one topic, and each as an item of its own: [\"clicks\", \"views\"]",
            ));
        }
        if kafka.start == StartAt::Group && kafka.group.is_none() {
            return Err(usage("it is to start at the offsets of a group: name that with `with_group`"));
        }
        if let rate @ 1.. = setting::<u64>(&run.sc, "spark.streaming.kafka.maxRatePerPartition")? {
            self.max_each = ((rate as f64 * run.interval.as_secs_f64()) as u64).max(1);
        }
        let brokers = self.brokers.insert(Brokers(kafka.consumer()?));
        let held = brokers.held(kafka, &self.topics)?;
        self.ranges = saved.map_or(Ok(Vec::new()), Saved::parse)?;

        let is_new = |range: &OffsetRange| self.ranges.iter().all(|known| known.topic != range.topic);
        let new: Vec<_> = held.into_iter().filter(is_new).collect();
        let starts = match kafka.start {
            StartAt::Earliest => vec![None; new.len()],
            StartAt::Latest => new.iter().map(|range| Some(range.until)).collect(),
            StartAt::Group => brokers.offsets(kafka, &new, None)?,
        };
        // The others are taken whole by the first batch, from wherever they begin by then.
        let placed = new
            .into_iter()
            .zip(starts)
            .filter_map(|(it, at)| Some(OffsetRange { from: at?, until: at?, ..it }));
        self.ranges.extend(placed);
        self.ranges.sort_by(|a, b| (&a.topic, a.partition).cmp(&(&b.topic, b.partition)));
        Ok(())
    }

    fn plan(&mut self, _: &Turn<'_>, limit: u64) -> Result<()> {
        let held =
            self.brokers.as_ref().map_or(Ok(Vec::new()), |brokers| brokers.held(&self.kafka, &self.topics));
        let was_failing = std::mem::replace(&mut self.is_failing, held.is_err());
        match held {
            Ok(held) => self.ranges = offsets::available(&self.ranges, held, self.kafka.allows_loss)?,
            Err(_) if was_failing => return Ok(()),
            Err(error) => {
                tracing::warn!("the stream has no new records until Kafka answers again: {error}");
                return Ok(());
            }
        }
        let total = |ranges: &[OffsetRange]| ranges.iter().map(OffsetRange::len).sum::<u64>();
        let available = total(&self.ranges);
        offsets::limit(&mut self.ranges, self.max_each, limit);
        self.backlog = available - total(&self.ranges);
        Ok(())
    }

    fn compute(&mut self, turn: &mut Turn<'_>) -> Result<Option<Rdd<KafkaRecord>>> {
        let ranges = self.current();
        self.taken = ranges.iter().map(OffsetRange::len).sum();
        self.ranges.iter_mut().for_each(|range| range.from = range.until);
        turn.report.backlog += self.backlog;
        turn.batch.offset_ranges.extend(ranges.iter().cloned());
        if ranges.is_empty() {
            return Ok(Some(turn.run.sc.empty()));
        }
        let slots = self.homes.slots(turn.run, ranges.len());
        Ok(Some(slots.try_map_partitions_with((self.kafka.clone(), ranges), |(kafka, mut ranges), slot| {
            let range = ranges.swap_remove(slot.partition_index());
            Reading::start(kafka, range, slot.single()).map(|records| records.map(firesteel::or_fail))
        })))
    }

    fn save(&self) -> Result<Value> {
        to_value(&self.ranges)
    }

    fn committed(&mut self) -> u64 {
        if self.taken > 0 || self.committed.is_none_or(|then| then.elapsed() > RECOMMIT_INTERVAL) {
            self.commit(CommitMode::Async);
        }
        self.taken
    }

    fn flush(&mut self) {
        if self.committed.is_some() && !self.is_failing {
            self.commit(CommitMode::Sync);
        }
    }
}

struct Brokers(BaseConsumer<Complaints>);

impl Brokers {
    /// The offsets that each partition has now.
    fn held(&self, kafka: &Kafka, topics: &[String]) -> Result<Vec<OffsetRange>> {
        let mut partitions = Vec::new();
        for topic in topics {
            let metadata = self.0.fetch_metadata(Some(topic), kafka.timeout);
            let metadata = self.check(kafka, &format!("look up the topic `{topic}`"), metadata)?;
            for found in metadata.topics() {
                match found.error().map(RDKafkaErrorCode::from) {
                    None => {}
                    Some(RDKafkaErrorCode::UnknownTopicOrPartition) => {
                        return Err(usage(format!(
                            "Kafka at {} has no topic `{topic}`: check its name, or create it",
                            kafka.servers
                        )));
                    }
                    Some(error) => {
                        return Err(kafka.failure(
                            format!("look up the topic `{topic}`"),
                            error,
                            self.0.context(),
                        ));
                    }
                }
                let mut numbers: Vec<_> = found.partitions().iter().map(|it| it.id()).collect();
                numbers.sort_unstable();
                partitions.extend(numbers.into_iter().map(|partition| OffsetRange {
                    topic: topic.clone(),
                    partition,
                    from: 0,
                    until: 0,
                }));
            }
        }
        // In this order, retention between the two cannot put the start after the end.
        let starts = self.ends(kafka, &partitions, Offset::Beginning)?;
        let ends = self.ends(kafka, &partitions, Offset::End)?;
        let known = partitions.into_iter().zip(starts.into_iter().zip(ends));
        known
            .map(|(range, (from, until))| match from.zip(until) {
                Some((from, until)) => Ok(OffsetRange { from: from.min(until), until, ..range }),
                None => Err(kafka.failure(
                    format!("get the offsets of `{}`", range.topic),
                    "a partition has none",
                    self.0.context(),
                )),
            })
            .collect()
    }

    /// Some stand-ins for Kafka, such as the mock of kcat 1.7, garble an answer about several partitions.
    fn ends(&self, kafka: &Kafka, partitions: &[OffsetRange], end: Offset) -> Result<Vec<Option<i64>>> {
        let together = self.offsets(kafka, partitions, Some(end));
        if partitions.len() < 2 || together.as_ref().is_ok_and(|offsets| offsets.iter().all(Option::is_some))
        {
            return together;
        }
        let singly = partitions.chunks(1).map(|one| self.offsets(kafka, one, Some(end)));
        Ok(singly.collect::<Result<Vec<_>>>()?.concat())
    }

    /// Of one end of each partition, or else the group's.
    fn offsets(
        &self,
        kafka: &Kafka,
        partitions: &[OffsetRange],
        end: Option<Offset>,
    ) -> Result<Vec<Option<i64>>> {
        if partitions.is_empty() {
            return Ok(Vec::new());
        }
        let answer = list(partitions, |_| end.unwrap_or(Offset::Invalid)).and_then(|asked| match end {
            Some(_) => self.0.offsets_for_times(asked, kafka.timeout),
            None => self.0.committed_offsets(asked, kafka.timeout),
        });
        let offsets = answer.and_then(|answer| {
            let elements = answer.elements();
            elements
                .iter()
                .map(|it| it.error().map(|()| it.offset().to_raw().filter(|&offset| offset >= 0)))
                .collect()
        });
        self.check(kafka, "get offsets", offsets)
    }

    fn check<T>(&self, kafka: &Kafka, doing: &str, outcome: KafkaResult<T>) -> Result<T> {
        // Its events pile up otherwise, and they carry its complaints.
        let is_silent = outcome.as_ref().is_err_and(is_passing);
        let deadline = Instant::now() + if is_silent { COMPLAINT_TIME } else { Duration::ZERO };
        while self.0.poll(deadline.saturating_duration_since(Instant::now())).is_some()
            || Instant::now() < deadline
        {}
        outcome.map_err(|error| kafka.failure(doing, error, self.0.context()))
    }
}

fn list(ranges: &[OffsetRange], offset: impl Fn(&OffsetRange) -> Offset) -> KafkaResult<TopicPartitionList> {
    let mut list = TopicPartitionList::with_capacity(ranges.len());
    ranges
        .iter()
        .try_for_each(|range| list.add_partition(&range.topic, range.partition).set_offset(offset(range)))?;
    Ok(list)
}
