//! The examples as real processes, killed at random instants. Their totals must be exact all the same.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::{Duration, SystemTime};

use firesteel::Result;
use firesteel_tests::{
    Brokers, Cluster, Process, Sandbox, Signal, binary, files_under, is_running, send_signal, tests,
    wait_for, wait_until,
};
use rusqlite::Connection;

use crate::Test;

pub(crate) const TESTS: &[Test] = tests![
    word_counts_are_exact_after_the_driver_is_killed_at_random_instants,
    word_counts_are_exact_under_supervise_with_drivers_and_executors_killed,
    page_popularity_starts_from_its_initial_scores_and_stops_gracefully,
    ad_clicks_has_exact_tables_after_its_driver_and_executors_are_killed,
];

/// Files of random words, and their counts so far.
struct Corpus<'a> {
    sandbox: &'a Sandbox,
    random: fastrand::Rng,
    counts: BTreeMap<String, u64>,
    files: usize,
}

impl<'a> Corpus<'a> {
    fn new(sandbox: &'a Sandbox, seed: u64) -> Self {
        let mut corpus =
            Self { sandbox, random: fastrand::Rng::with_seed(seed), counts: BTreeMap::new(), files: 0 };
        corpus.add();
        corpus
    }

    fn add(&mut self) {
        let words: Vec<_> = (0..300).map(|_| format!("é{}", self.random.u32(0..400))).collect();
        words.iter().for_each(|word| *self.counts.entry(word.clone()).or_default() += 1);
        let draft = self
            .sandbox
            .write("in/.draft", words.chunks(7).map(|line| line.join(" ") + "\n").collect::<String>());
        fs::File::options().write(true).open(&draft).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
        self.files += 1;
        fs::rename(draft, self.sandbox.path(format!("in/{}", self.files))).unwrap();
    }

    /// The instant is the point here, so this is a sleep and not a wait.
    fn add_for_a_while(&mut self) {
        for _ in 0..self.random.u32(1..6) {
            self.add();
            std::thread::sleep(Duration::from_micros(self.random.u64(0..25_000)));
            self.totals();
        }
    }

    /// Whenever they are read, they are whole and none is too high.
    fn totals(&self) -> BTreeMap<String, u64> {
        let text = fs::read_to_string(self.sandbox.path("totals")).unwrap_or_default();
        let pair = |line: &str| {
            line.split_once('\t').map(|(word, count)| (word.to_owned(), count.parse().unwrap())).unwrap()
        };
        let totals: BTreeMap<_, u64> = text.lines().map(pair).collect();
        assert!(
            totals.values().sum::<u64>() % 300 == 0
                && totals.iter().all(|(word, count)| *count <= self.counts[word])
        );
        totals
    }

    fn wait_until_counted(&self) {
        wait_until("the totals are exact", || self.totals() == self.counts);
    }

    fn arguments<'c>(&self, command: &'c mut Command) -> &'c mut Command {
        command
            .args(["in", "checkpoint", "totals"].map(|name| self.sandbox.path(name)))
            .args(["--batch", "10ms"])
    }
}

/// That of the newest run.
fn epoch(sandbox: &Sandbox) -> u32 {
    let entries = fs::read_dir(sandbox.path("checkpoint/log")).into_iter().flatten();
    entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.get(..8)?.parse().ok()).max().unwrap_or(0)
}

fn word_counts_are_exact_after_the_driver_is_killed_at_random_instants() -> Result<()> {
    let sandbox = Sandbox::new();
    let (mut corpus, mut replays) = (Corpus::new(&sandbox, 1), 0);
    let start = |corpus: &Corpus<'_>| {
        sandbox.spawn(corpus.arguments(&mut sandbox.command(binary("stream-word-count"))))
    };
    for round in 1.. {
        let mut driver = start(&corpus);
        wait_until("it has the checkpoint", || epoch(&sandbox) == round);
        if round % 2 == 0 {
            corpus.wait_until_counted();
        }
        corpus.add_for_a_while();
        driver.signal(Signal::KILL);
        assert_eq!(driver.wait().status.signal(), Some(9));
        replays += u32::from(
            files_under(&sandbox.path("checkpoint/log")).last().unwrap().extension().unwrap() == "begun",
        );
        if round >= 24 && replays >= 5 {
            break;
        }
    }

    let mut driver = start(&corpus);
    corpus.wait_until_counted();
    corpus.add();
    corpus.wait_until_counted();
    driver.signal(Signal::TERM);
    assert_eq!(driver.wait().status.signal(), Some(15));
    assert!(
        driver.stderr().contains("the stream stops once") && !driver.stderr().contains("ERROR"),
        "{}",
        driver.stderr()
    );
    let log = files_under(&sandbox.path("checkpoint/log"));
    assert!(log.len() == 1 && log[0].extension().unwrap() == "done", "{log:?}");
    assert!(files_under(&sandbox.path("checkpoint")).len() < 40 && corpus.totals() == corpus.counts);

    let mut inside = sandbox.command(binary("stream-word-count"));
    sandbox.run(inside.args(["in", "other", "in/totals"])).failed_saying(&["TOTALS cannot be in DIR"]);
    Ok(())
}

fn word_counts_are_exact_under_supervise_with_drivers_and_executors_killed() -> Result<()> {
    let cluster = Cluster::builder().cores(2).start();
    let (mut corpus, mut submit) = (Corpus::new(&cluster, 2), cluster.submit());
    submit.args([
        "--deploy-mode",
        "cluster",
        "--supervise",
        "--driver-memory",
        "64m",
        "--executor-memory",
        "128m",
    ]);
    let id = cluster.run(corpus.arguments(submit.arg(binary("stream-word-count")))).succeeded().stdout;
    let find = |is_driver: bool| {
        let has_arguments =
            |pid: &u32| fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|it| it.ends_with(b"10ms\0"));
        wait_for("there is such a process", || {
            cluster
                .executor_pids()
                .into_iter()
                .find(|pid| has_arguments(pid) == is_driver && is_running(*pid))
        })
    };
    for is_driver in [false, true, false, false, true, false, true] {
        corpus.add();
        corpus.wait_until_counted();
        let pid = find(is_driver);
        corpus.add_for_a_while();
        send_signal(pid, Signal::KILL);
        corpus.add_for_a_while();
    }
    corpus.add();
    corpus.wait_until_counted();
    assert_eq!(epoch(&cluster), 4);
    cluster.run(cluster.submit().args(["--kill", id.trim()])).succeeded();
    cluster.wait_for_driver(id.trim(), "KILLED");
    assert_eq!(corpus.totals(), corpus.counts);
    Ok(())
}

fn page_popularity_starts_from_its_initial_scores_and_stops_gracefully() -> Result<()> {
    let (sandbox, brokers) = (Sandbox::new(), Brokers::start(&[("visits", 2)]));
    sandbox.write("initial.tsv", (0..12).map(|n| format!("page{n}\t{n}\n")).collect::<String>());
    for (messages, best) in [
        (
            &b"page1|10|5|1\nnonsense\npage2|1|NaN|0\n\xff|1|1|1\nnew|5|5.5|-1\n"[..],
            "page1\t14.00\npage11\t11.00\npage10\t10.00\npage9\t9.00\npage8\t8.00\nnew\t7.40\npage7\t7.00\npage6\t6.00\npage5\t5.00\npage4\t4.00\n\n",
        ),
        (b"new|10|0|1\r\n", "new\t16.40\npage1\t14.00\n"),
    ] {
        brokers.produce("visits", &[], messages);
        let mut command = sandbox.command(binary("page-popularity"));
        let mut job = sandbox.spawn(command.args([
            &brokers.servers(),
            "visits",
            "checkpoint",
            "--initial",
            "initial.tsv",
            "--batch",
            "50ms",
        ]));
        wait_until("it prints the best pages", || job.stdout().contains(best));
        job.signal(Signal::INT);
        assert_eq!(job.wait().status.signal(), Some(2));
    }
    assert_eq!(brokers.committed("page-popularity", "visits", 2).into_iter().flatten().sum::<i64>(), 6);
    Ok(())
}

fn ad_clicks_has_exact_tables_after_its_driver_and_executors_are_killed() -> Result<()> {
    let (cluster, brokers) = (Cluster::builder().start(), Brokers::start(&[("clicks", 2)]));
    let (mut random, mut totals, mut sent) = (fastrand::Rng::with_seed(3), BTreeMap::new(), 0);
    let start = || -> Process {
        let mut submit = cluster.submit();
        submit.arg(binary("ad-clicks")).args([&brokers.servers(), "clicks", "checkpoint"]);
        cluster.spawn(submit.args(["--batch", "100ms", "--window", "5min", "--slide", "200ms"]))
    };
    let query = |sql: &str| -> Vec<String> {
        let rows = || -> rusqlite::Result<_> {
            let database = Connection::open(cluster.path("ad-clicks.db"))?;
            database.prepare(sql)?.query_map([], |row| row.get(0))?.collect()
        };
        wait_for("the database answers", || rows().ok())
    };
    let wait_for_offsets = |sent: i64| {
        wait_until("all is done", || {
            brokers.committed("ad-clicks", "clicks", 2).into_iter().flatten().sum::<i64>() == sent
        });
    };
    let mut send = |users: std::ops::Range<u32>, ads: u32, count: i64, is_counted: bool| {
        let mut messages = String::new();
        for n in sent..sent + count {
            let (day, user, ad) =
                (if ads > 1 { n % 2 } else { 0 }, random.u32(users.clone()), random.u32(0..ads));
            let (province, city) = (["Yunnan", "O'Hara\"; --"][random.usize(0..2)], random.u8(0..3));
            messages +=
                &format!("{}\t10.0.0.1\t{user}\t{ad}\t{province}\tcity {city}\n", day * 86_400_000 + n);
            *totals.entry((format!("1970-01-0{}", day + 1), province, ad, city)).or_insert(0) +=
                i64::from(is_counted);
        }
        brokers.produce("clicks", &[], messages);
        sent += count;
        sent
    };

    let mut driver = start();
    wait_for_offsets(send(7..8, 1, 51, true));
    assert_eq!(query("SELECT '' || user FROM blacklist"), ["7"]);
    for round in 0..4 {
        let sent = send(100..9999, 8, 300, true);
        if round % 2 == 0 {
            wait_for_offsets(sent);
        }
        send(7..8, 8, 20, false);
        send(100..9999, 8, 300, true);
        std::thread::sleep(Duration::from_millis(fastrand::Rng::with_seed(round).u64(0..200)));
        if round % 2 == 0 {
            send_signal(cluster.executor_pids()[0], Signal::KILL);
        } else {
            driver.signal(Signal::KILL);
            driver.wait();
            driver = start();
        }
    }
    wait_for_offsets(send(100..9999, 8, 10, true));

    totals.retain(|_, clicks| *clicks > 0);
    let rows: Vec<_> = totals
        .iter()
        .map(|((day, province, ad, city), clicks)| format!("{day} {province} {ad} city {city} {clicks}"))
        .collect();
    assert_eq!(
        query(
            "SELECT concat_ws(' ', day, province, ad, city, clicks) FROM totals ORDER BY day, province, ad, city"
        ),
        rows
    );
    let all = totals.values().sum::<i64>().to_string();
    assert_eq!(query("SELECT '' || sum(copies) FROM clicks"), [&*all]);
    let mut by_ad = BTreeMap::<_, BTreeMap<u32, i64>>::new();
    totals.iter().for_each(|((day, province, ad, _), clicks)| {
        *by_ad.entry((day, province)).or_default().entry(*ad).or_default() += clicks
    });
    let top_five = by_ad.into_iter().flat_map(|((day, province), ads)| {
        let mut ads = Vec::from_iter(ads);
        ads.sort_by_key(|&(ad, clicks)| (-clicks, ad));
        ads.into_iter().take(5).map(move |(ad, clicks)| format!("{day} {province} {ad} {clicks}"))
    });
    assert_eq!(
        query("SELECT concat_ws(' ', day, province, ad, clicks) FROM top_ads ORDER BY day, province, rank"),
        Vec::from_iter(top_five)
    );
    wait_until("the trend has every click", || {
        query("SELECT '' || sum(clicks) FROM trend GROUP BY batch_ms ORDER BY batch_ms").last() == Some(&all)
    });

    let repeated = "5\t10.0.0.2\t1\t99\tYunnan\tcity 0\n";
    brokers.produce("clicks", &["-p", "0", "-X", "linger.ms=200"], repeated.repeat(3));
    wait_for_offsets(sent + 3);
    assert_eq!(
        query("SELECT copies || ' ' || clicks FROM clicks JOIN totals USING (ad) WHERE ad = 99"),
        ["3 1"]
    );
    Ok(())
}
