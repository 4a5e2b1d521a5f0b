//! Kafka over its wire protocol, fed and read back by kcat.

use std::sync::mpsc;
use std::time::Duration;

use firesteel::{Error, ErrorKind, Result};
use firesteel_streaming::{DStream, Kafka, KafkaMessage, KafkaRecord, StartAt, StreamingContext};
use firesteel_tests::{Brokers, Sandbox, assert_fails, sorted, tests, wait_for, wait_until};

use crate::upgrades::fixture;
use crate::{SECOND, Seen, Test, builder, checkpointed, fail_once, local};

pub(crate) const TESTS: &[Test] = tests![
    each_kafka_partition_is_a_partition_and_offsets_go_to_the_group,
    a_stream_starts_where_it_is_told_and_then_where_it_was,
    a_new_partition_is_read_from_its_beginning,
    offsets_lost_to_retention_are_an_error_unless_that_is_allowed,
    rates_are_limited_for_each_partition_and_in_all,
    a_stream_outlasts_its_brokers,
    what_is_sent_is_read_back_by_another_client,
    mistakes_are_named_and_secrets_are_not,
    a_checkpoint_of_format_1_has_its_offsets,
    an_older_broker_in_another_process_is_read_too,
];

fn texts(records: &DStream<KafkaRecord>) -> DStream<String> {
    records.try_map(|record| record.text().map(str::to_owned))
}

fn lines(numbers: std::ops::Range<u32>) -> String {
    numbers.map(|n| format!("{n}\n")).collect()
}

struct Job(StreamingContext, Seen<String>);

impl Job {
    fn new(ssc: StreamingContext, kafka: &Kafka) -> Self {
        let seen = Seen::of(&texts(&ssc.kafka_stream(kafka, ["t"])));
        Self(ssc, seen)
    }

    fn next(&self) -> Result<Vec<String>> {
        self.0.run_batch().map(|()| self.1.records())
    }
}

fn each_kafka_partition_is_a_partition_and_offsets_go_to_the_group() -> Result<()> {
    let (brokers, ssc) = (Brokers::start(&[("t", 3), ("u", 1)]), StreamingContext::new(&local(), SECOND));
    let (batches, received) = mpsc::channel();
    ssc.kafka_stream(&Kafka::new(brokers.servers()).with_group("g"), ["u", "t"]).for_each_rdd(
        move |rdd, batch| {
            let ranges = batch
                .offset_ranges()
                .iter()
                .map(|it| format!("{}{} {}..{}", it.topic, it.partition, it.from, it.until));
            batches.send((ranges.collect::<Vec<_>>(), rdd.glom().collect()?)).map_err(Error::other)
        },
    );
    brokers.produce("t", &["-p", "0", "-K:", "-Z", "-H", "trace=7"], b"key:caf\xe9\ngone:\n");
    brokers.produce("u", &[], "é\n");
    ssc.run_batch()?;
    let (ranges, partitions) = received.recv().unwrap();
    assert_eq!(ranges, ["t0 0..2", "t1 0..0", "t2 0..0", "u0 0..1"]);
    let [[first, tombstone], [], [], [other]] = partitions.iter().map(Vec::as_slice).collect::<Vec<_>>()[..]
    else {
        panic!("{partitions:?}")
    };
    assert_eq!((first.key.as_deref(), first.value.as_deref()), (Some(&b"key"[..]), Some(&b"caf\xe9"[..])));
    assert_eq!(
        (&first.headers, first.timestamp_ms > Some(0)),
        (&vec![("trace".to_owned(), Some(b"7".to_vec()))], true)
    );
    assert_fails(first.text(), &["offset 0 of partition 0 of `t`", "not text"]);
    assert_eq!(
        (tombstone.offset, &tombstone.value, other.text()?, &*other.topic, &other.key),
        (1, &None, "é", "u", &None)
    );

    for (round, codec) in (0..).zip(["gzip", "snappy", "lz4", "zstd"]) {
        brokers.produce("t", &["-p", "2", "-z", codec], "the same line, which compresses well\n".repeat(500));
        ssc.run_batch()?;
        let offsets =
            received.recv().unwrap().1.concat().into_iter().map(|record| (record.partition, record.offset));
        assert!(offsets.eq((500 * round..500 * round + 500).map(|offset| (2, offset))), "{codec}");
    }
    assert_eq!(brokers.committed("g", "t", 3), [Some(2), Some(0), Some(2000)]);
    Ok(())
}

fn a_stream_starts_where_it_is_told_and_then_where_it_was() -> Result<()> {
    let (brokers, sc, dir) = (Brokers::start(&[("t", 1)]), local(), tempfile::tempdir()?);
    let kafka = Kafka::new(brokers.servers()).with_group("g");
    let fresh = |start| Job::new(StreamingContext::new(&sc, SECOND), &kafka.clone().with_start(start)).next();
    brokers.produce("t", &[], lines(0..2));
    assert_eq!(fresh(StartAt::Group)?, ["0", "1"]);
    brokers.produce("t", &[], lines(2..3));
    assert_eq!(fresh(StartAt::Group)?, ["2"]);
    assert_eq!(fresh(StartAt::Earliest)?, ["0", "1", "2"]);

    let latest = kafka.clone().with_start(StartAt::Latest);
    assert!(Job::new(checkpointed(&sc, &dir), &latest).next()?.is_empty());
    brokers.produce("t", &[], lines(3..5));
    let crashing = checkpointed(&sc, &dir);
    fail_once(&crashing.kafka_stream(&latest, ["t"]));
    assert!(crashing.run_batch().is_err());
    assert_eq!(brokers.committed("g", "t", 1), [Some(3)]);
    brokers.produce("t", &[], lines(5..6));
    let job = Job::new(checkpointed(&sc, &dir), &latest);
    assert_eq!([job.next()?, job.next()?], [vec!["3", "4"], vec!["5"]]);
    Ok(())
}

/// The mock cannot add a partition, so a second cluster stands for the first after that.
fn a_new_partition_is_read_from_its_beginning() -> Result<()> {
    let (sc, dir) = (local(), tempfile::tempdir()?);
    let (before, after) = (Brokers::start(&[("t", 1)]), Brokers::start(&[("t", 2)]));
    let job = |brokers: &Brokers| {
        Job::new(checkpointed(&sc, &dir), &Kafka::new(brokers.servers()).with_start(StartAt::Latest))
    };
    before.produce("t", &[], lines(0..2));
    assert!(job(&before).next()?.is_empty());
    after.produce("t", &["-p", "0"], lines(0..3));
    after.produce("t", &["-p", "1"], lines(10..12));
    assert_eq!(job(&after).next()?, ["2", "10", "11"]);
    Ok(())
}

fn offsets_lost_to_retention_are_an_error_unless_that_is_allowed() -> Result<()> {
    for is_planned in [false, true] {
        let (brokers, sc, dir) = (Brokers::start(&[("t", 1)]), local(), tempfile::tempdir()?);
        let kafka = Kafka::new(brokers.servers());
        brokers.produce("t", &[], lines(0..2));
        Job::new(checkpointed(&sc, &dir), &kafka).next()?;
        brokers.produce("t", &[], lines(2..4));
        if is_planned {
            let crashing = checkpointed(&sc, &dir);
            fail_once(&crashing.kafka_stream(&kafka, ["t"]));
            assert!(crashing.run_batch().is_err());
        }
        brokers.produce("t", &[], format!("{}\n", "x".repeat(700_000)).repeat(9));
        let phrases = ["records are lost", "offset 2 of partition 0 of `t`", "with_data_loss_allowed"];
        assert_fails(Job::new(checkpointed(&sc, &dir), &kafka).next(), &phrases);

        let job = Job::new(checkpointed(&sc, &dir), &kafka.with_data_loss_allowed());
        let rest = [job.next()?, job.next()?].concat();
        assert!(
            rest.len() == brokers.consume("t", "%o").len() && rest.iter().all(|text| text.len() == 700_000)
        );
    }
    Ok(())
}

fn rates_are_limited_for_each_partition_and_in_all() -> Result<()> {
    let brokers = Brokers::start(&[("t", 2)]);
    brokers.produce("t", &["-p", "0"], lines(0..7));
    brokers.produce("t", &["-p", "1"], lines(10..12));
    for (key, expected) in [
        ("spark.streaming.kafka.maxRatePerPartition", ["0 1 2 10 11", "3 4 5", "6"]),
        ("spark.streaming.receiver.maxRate", ["0 1 2", "3 4 10", "5 6 11"]),
    ] {
        let job = Job::new(
            StreamingContext::new(&builder().set(key, "3").build()?, SECOND),
            &Kafka::new(brokers.servers()),
        );
        assert_eq!([(); 3].map(|()| job.next().unwrap().join(" ")), expected);
    }
    Ok(())
}

fn a_stream_outlasts_its_brokers() -> Result<()> {
    let brokers = Brokers::start(&[("t", 1)]);
    let job = Job::new(
        StreamingContext::new(&local(), SECOND),
        &Kafka::new(brokers.servers()).with_timeout(2 * SECOND),
    );
    brokers.produce("t", &[], lines(0..1));
    assert_eq!(job.next()?, ["0"]);
    brokers.produce("t", &[], lines(1..2));
    brokers.set_running(false);
    assert!(job.next()?.is_empty());
    brokers.set_running(true);
    brokers.produce("t", &[], lines(2..3));
    let mut records = Vec::new();
    wait_until("it reads again", || {
        records = job.next().unwrap();
        !records.is_empty()
    });
    assert_eq!(records, ["1", "2"]);
    Ok(())
}

fn what_is_sent_is_read_back_by_another_client() -> Result<()> {
    let (brokers, ssc) =
        (Brokers::start(&[("pairs", 4), ("whole", 1)]), StreamingContext::new(&local(), SECOND));
    let (kafka, (queue, numbers)) = (Kafka::new(brokers.servers()), ssc.queue_stream::<u32>());
    numbers.map(|n| (format!("key {}", n % 5), format!("é{n}"))).save_to_kafka(&kafka, "pairs");
    let message = |n: u32| {
        let mut message = KafkaMessage::from(vec![b'x'; n as usize]);
        message.headers.push(("n".to_owned(), Some(n.to_string().into())));
        message
    };
    numbers.filter(|n| *n == 3 || *n > 1_000_000).map(message).save_to_kafka(&kafka, "whole");
    for batch in [0..2000, 0..0, 2000..2010] {
        queue.push(batch);
        ssc.run_batch()?;
    }
    assert_eq!(
        sorted(brokers.consume("pairs", "%k %s")),
        sorted((0..2010).map(|n| format!("key {} é{n}", n % 5)).collect())
    );
    assert_eq!(brokers.consume("whole", "%s %h"), ["xxx n=3"]);

    brokers.produce(
        "pairs",
        &["-K:", "-X", "partitioner=murmur2"],
        (0..5).map(|n| format!("key {n}:\n")).collect::<String>(),
    );
    assert_eq!(
        brokers.consume("pairs", "%k %p").into_iter().collect::<std::collections::BTreeSet<_>>().len(),
        5
    );
    queue.push([2_000_000]);
    assert_fails(ssc.run_batch(), &["save_to_kafka at", "cannot write to `whole`", "too large"]);
    Ok(())
}

fn mistakes_are_named_and_secrets_are_not() -> Result<()> {
    let (brokers, sc) = (Brokers::start(&[("t", 1)]), local());
    let kafka = Kafka::new(brokers.servers()).with_option("sasl.password", "hush");
    let closed = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.to_string();
    let cases: [(Kafka, &[&str], &[&str]); 7] = [
        (kafka.clone(), &["typo"], &["has no topic `typo`"]),
        (kafka.clone(), &[], &["at least one topic"]),
        (kafka.clone(), &["t,u"], &["an item of its own"]),
        (kafka.clone().with_start(StartAt::Group), &["t"], &["with_group"]),
        (kafka.clone().with_option("group.id", "g"), &["t"], &["`group.id` cannot be set", "with_group"]),
        (kafka.clone().with_option("sasl.pasword", "hush"), &["t"], &["`sasl.pasword` is refused"]),
        (
            Kafka::new(&closed).with_timeout(Duration::from_millis(500)),
            &["t"],
            &[&closed, "Connection refused"],
        ),
    ];
    for (kafka, topics, phrases) in cases {
        let ssc = StreamingContext::new(&sc, SECOND);
        fail_once(&ssc.kafka_stream(&kafka, topics.iter().copied()));
        let error = assert_fails(ssc.run(), phrases);
        assert!(
            matches!(error.kind(), ErrorKind::Usage | ErrorKind::Io)
                && !format!("{error} {kafka:?}").contains("hush")
        );
    }
    Ok(())
}

fn a_checkpoint_of_format_1_has_its_offsets() -> Result<()> {
    let (brokers, sc) = (Brokers::start(&[("t", 1)]), local());
    let kafka = Kafka::new(brokers.servers());
    brokers.produce("t", &[], lines(0..2));
    let dir = fixture("kafka", |dir| Job::new(checkpointed(&sc, dir), &kafka).next().map(drop))?;
    brokers.produce("t", &[], lines(2..3));
    assert_eq!(Job::new(checkpointed(&sc, &dir), &kafka).next()?, ["2"]);
    Ok(())
}

/// kcat's own mock is of the librdkafka that the system has.
fn an_older_broker_in_another_process_is_read_too() -> Result<()> {
    let (sandbox, _installs_kcat) = (Sandbox::new(), Brokers::start(&[]));
    let mock = sandbox.spawn(sandbox.command("kcat").args([
        "-b",
        "127.0.0.1:1",
        "-X",
        "test.mock.num.brokers=1",
        "-C",
        "-t",
        "idle",
    ]));
    let servers = wait_for("it has a port", || {
        Some(mock.stderr().split_once("replaced with ")?.1.split_once('\n')?.0.to_owned())
    });
    let job = Job::new(StreamingContext::new(&local(), SECOND), &Kafka::new(&servers).with_group("g"));
    for (partition, numbers) in [("0", 0..3), ("3", 3..5), ("0", 5..6)] {
        let input = sandbox.write("input", lines(numbers.clone()));
        sandbox
            .run(
                sandbox
                    .command("kcat")
                    .args(["-b", &servers, "-P", "-t", "t", "-p", partition, "-l"])
                    .arg(input),
            )
            .succeeded();
        assert_eq!(job.next()?, Vec::from_iter(numbers.map(|n| n.to_string())));
    }
    Ok(())
}
