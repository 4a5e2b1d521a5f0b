use std::fs::File;
use std::net::TcpListener;
use std::path::PathBuf;

use firesteel::prelude::*;
use firesteel::{ErrorKind, Result};
use firesteel_tests::{Cluster, Signal, files_under, send_signal};

use crate::{Alone, Everywhere, assert_fails, executor_pids, local, on, sorted, tests, wait_for_executors};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    a_panic_reaches_the_driver_and_the_executor_lives_on,
    a_task_that_fails_once_is_retried,
    an_error_that_a_closure_swallows_still_fails_the_task,
    a_task_cannot_build_a_context,
];
pub(crate) const ALONE: &[Alone] = tests![
    a_crashing_task_fails_the_job_with_the_executors_last_words,
    lost_map_outputs_are_computed_again,
    an_unreachable_master_says_what_to_do,
    a_port_that_is_not_a_master_says_so,
    bad_settings_are_refused_before_anything_starts,
    an_unreachable_driver_names_the_key_to_set,
];

fn a_panic_reaches_the_driver_and_the_executor_lives_on(sc: &Context) -> Result<()> {
    let dir = tempfile::tempdir()?;
    std::fs::write(dir.path().join("a.txt"), "1\n2\n")?;
    std::fs::write(dir.path().join("b.txt"), "3\nx\n")?;
    let before = executor_pids(sc);

    let place = format!("panicked at {}:{}", file!(), line!() + 1);
    let numbers = sc.text_file(dir.path()).with_partitions(2).map(|line| line.parse::<u32>().unwrap());
    let error = assert_fails(numbers.count(), &["InvalidDigit", &place, "partition 1 ", "4 times", "b.txt"]);
    assert_eq!(error.kind(), ErrorKind::Task);
    assert!(before.iter().all(|&pid| firesteel_tests::is_running(pid)));
    Ok(())
}

fn a_task_that_fails_once_is_retried(sc: &Context) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let flaky =
        sc.parallelize(0..4u32).with_partitions(4).map_with(dir.path().to_owned(), |dir: &PathBuf, n| {
            assert!(File::create_new(dir.join(n.to_string())).is_err(), "first attempt");
            (n % 2, n)
        });
    assert_eq!(sorted(flaky.reduce_by_key(|a, b| a + b).collect()?), [(0, 2), (1, 4)]);
    Ok(())
}

fn an_error_that_a_closure_swallows_still_fails_the_task(sc: &Context) -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, b"caf\xe9\n")?;
    let counts = sc.text_file(file.path()).map_partitions(|lines| {
        [std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| lines.count())).unwrap_or(0)]
    });
    assert_fails(counts.collect(), &["byte 3 is not UTF-8"]);
    Ok(())
}

fn a_task_cannot_build_a_context(sc: &Context) -> Result<()> {
    let errors = sc.parallelize([()]).map(|()| Context::builder().build().unwrap_err().to_string());
    assert!(errors.collect()?[0].contains("only the driver"));
    Ok(())
}

fn a_crashing_task_fails_the_job_with_the_executors_last_words() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).set("spark.task.maxFailures", 2).build()?;
    let crash = sc.parallelize([1]).map(|_| -> u8 {
        eprintln!("my last words");
        std::process::exit(9)
    });
    assert_fails(crash.count(), &["2 times", "executor was lost", "my last words"]);
    assert_eq!(sc.parallelize(0..5).count()?, 5);
    Ok(())
}

fn lost_map_outputs_are_computed_again() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = on(&cluster).build()?;
    wait_for_executors(&sc, 2);
    let sums = sc
        .parallelize(0..9000u64)
        .with_partitions(12)
        .repartition(9)
        .map(|n| (n % 100, n))
        .reduce_by_key(|a, b| a + b);
    let expected = sums.collect()?;

    send_signal(cluster.executor_pids()[0], Signal::KILL);
    assert_eq!(sums.collect()?, expected);
    let is_data = |path: &PathBuf| path.extension().is_some_and(|extension| extension == "data");
    files_under(&cluster.path("scratch"))
        .into_iter()
        .filter(is_data)
        .for_each(|path| drop(std::fs::remove_file(path)));
    assert_eq!(sums.collect()?, expected);
    Ok(())
}

fn an_unreachable_master_says_what_to_do() -> Result<()> {
    let url = format!("spark://{}", TcpListener::bind("127.0.0.1:0")?.local_addr()?);
    let built = local().master(&url).set("firesteel.master.connectTimeout", "300ms").build();
    assert_eq!(assert_fails(built, &[&url, "refused", "start-master.sh"]).kind(), ErrorKind::Cluster);
    Ok(())
}

fn a_port_that_is_not_a_master_says_so() -> Result<()> {
    let cluster = Cluster::builder().workers(0).start();
    let silent = TcpListener::bind("127.0.0.1:0")?;
    for url in [cluster.web_url().replace("http", "spark"), format!("spark://{}", silent.local_addr()?)] {
        assert_fails(
            local().master(&url).set("firesteel.master.connectTimeout", "300ms").build(),
            &[&url, "start-master.sh"],
        );
    }
    Ok(())
}

fn bad_settings_are_refused_before_anything_starts() -> Result<()> {
    assert_fails(
        local().set("spark.executor.memory", "4 gigs").build(),
        &["spark.executor.memory", "4 gigs"],
    );
    assert_fails(
        local().master("spark://127.0.0.1:1").set("spark.network.timeout", "5s").build(),
        &["heartbeatInterval", "shorter"],
    );
    assert_fails(local().master("yarn").build(), &["yarn", "local[*]"]);
    assert_fails(
        local().set("spark.local.dir", "/dev/null/scratch").build(),
        &["/dev/null/scratch", "SPARK_LOCAL_DIRS"],
    );
    Ok(())
}

fn an_unreachable_driver_names_the_key_to_set() -> Result<()> {
    let cluster = Cluster::builder().conf("spark.deploy.maxExecutorRetries", "2").start();
    let sc = on(&cluster)
        .set("spark.driver.bindAddress", "127.0.0.1")
        .set("spark.driver.host", "127.0.0.2")
        .build()?;
    assert_fails(sc.parallelize(0..2).count(), &["127.0.0.2", "spark.driver.host"]);
    Ok(())
}
