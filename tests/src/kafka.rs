//! librdkafka's mock cluster, which speaks Kafka's protocol on loopback, and kcat as another client of it.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;
use rdkafka::{ClientConfig, TopicPartitionList};

use crate::workspace_root;

/// Each partition keeps its last 5 MiB.
pub struct Brokers(MockCluster<'static, DefaultProducerContext>);

impl Brokers {
    /// Two brokers. Installs kcat if need be.
    pub fn start(topics: &[(&str, i32)]) -> Self {
        let installed =
            Command::new(workspace_root().join("tests/servers/clients.sh")).arg("kcat").output().unwrap();
        assert!(
            installed.status.success(),
            "clients.sh kcat: {}",
            String::from_utf8_lossy(&installed.stderr)
        );
        let cluster = MockCluster::new(2).unwrap();
        topics.iter().for_each(|&(topic, partitions)| cluster.create_topic(topic, partitions, 2).unwrap());
        Self(cluster)
    }

    pub fn servers(&self) -> String {
        self.0.bootstrap_servers()
    }

    pub fn set_running(&self, is_running: bool) {
        (1..=2)
            .for_each(|id| if is_running { self.0.broker_up(id) } else { self.0.broker_down(id) }.unwrap());
    }

    /// Sends each line of `input` as a message, with kcat's further `flags`.
    pub fn produce(&self, topic: &str, flags: &[&str], input: impl AsRef<[u8]>) {
        self.kcat(&[&["-P", "-t", topic], flags].concat(), input.as_ref());
    }

    /// All of a topic, each message as kcat's `format` has it.
    pub fn consume(&self, topic: &str, format: &str) -> Vec<String> {
        let output = self.kcat(
            &["-C", "-t", topic, "-e", "-q", "-X", "fetch.wait.max.ms=10", "-f", &format!("{format}\n")],
            &[],
        );
        output.lines().map(str::to_owned).collect()
    }

    /// The group's offset in each of the first `partitions`.
    pub fn committed(&self, group: &str, topic: &str, partitions: i32) -> Vec<Option<i64>> {
        let mut config = ClientConfig::new();
        let consumer: BaseConsumer =
            config.set("bootstrap.servers", self.servers()).set("group.id", group).create().unwrap();
        let mut asked = TopicPartitionList::new();
        asked.add_partition_range(topic, 0, partitions - 1);
        let answer = consumer.committed_offsets(asked, Duration::from_secs(60)).unwrap();
        answer.elements().iter().map(|it| it.offset().to_raw().filter(|&offset| offset >= 0)).collect()
    }

    fn kcat(&self, arguments: &[&str], input: &[u8]) -> String {
        let mut kcat = Command::new("kcat");
        kcat.args(["-F", "/dev/null", "-b", &self.servers()]).args(arguments);
        let mut kcat =
            kcat.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        kcat.stdin.take().unwrap().write_all(input).unwrap();
        let output = kcat.wait_with_output().unwrap();
        assert!(output.status.success(), "kcat: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}
