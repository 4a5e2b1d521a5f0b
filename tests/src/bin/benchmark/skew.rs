//! Joins of users with their orders, of which one user may have half: more than an executor's 256 MiB can hold.

use std::time::{Duration, Instant};

use firesteel::{Context, Rdd, Text};
use firesteel_tests::{Cluster, wait_for_executors};

use crate::job::{self, ROUNDS};
use crate::report::{mebibytes, seconds};
use crate::{Inputs, Report, Result};

const MOST_SLOWDOWN: f64 = 1.5;

type Join = fn(&Rdd<(u64, Text)>, &Rdd<(u64, u8)>) -> Rdd<(u64, (Text, u8))>;

pub(crate) fn run(inputs: &Inputs, report: &mut Report) -> Result<()> {
    let (users, orders) = (inputs.file("users.txt")?, inputs.file("orders.txt")?);
    let joins: [(&str, Join); 3] =
        [("join", Rdd::join), ("skew_join", Rdd::skew_join), ("broadcast_join", Rdd::broadcast_join)];
    let (mut plain_and_even, mut answers) = (None, [None, None]);
    report.table(&["Join", "Even keys", "Half on one key", "Peak resident"]);
    for (name, join) in joins {
        let cluster = Cluster::builder().start();
        let sc = Context::builder().master(cluster.url()).set("spark.executor.memory", "256m").build()?;
        wait_for_executors(&sc, 2);
        let mut times = [Duration::MAX; 2];
        for is_skewed in [false, true].repeat(ROUNDS) {
            let started = Instant::now();
            let ages = sc.text_file(&users).try_map(|line| -> firesteel::Result<(u64, u8)> {
                let [user, _, age, _, _, _] = line.fields(' ')?;
                Ok((user.parse()?, age.parse()?))
            });
            let by_user = sc.text_file(&orders).try_map_with(
                is_skewed,
                |&is_skewed, line| -> firesteel::Result<(u64, Text)> {
                    let [order, _, _, _, user] = line.fields(' ')?;
                    let is_hot = is_skewed && order.parse::<u64>()? % 2 == 0;
                    Ok((if is_hot { 1 } else { user.parse()? }, line))
                },
            );
            let answer =
                join(&by_user, &ages).map(|(_, (order, age))| order.len() as u64 * u64::from(age)).sum()?;
            let case = usize::from(is_skewed);
            times[case] = times[case].min(started.elapsed());
            if *answers[case].get_or_insert(answer) != answer {
                return Err(format!("{name} gives another answer than join").into());
            }
        }
        let peak_mb = cluster
            .executor_pids()
            .into_iter()
            .filter_map(|pid| job::memory_mb(pid, "VmHWM"))
            .fold(0.0, f64::max);
        report.row(&[format!("`{name}`"), seconds(times[0]), seconds(times[1]), mebibytes(peak_mb)]);
        let even = plain_and_even.get_or_insert(times[0]).min(&mut times[0]).as_secs_f64();
        if name == "skew_join" {
            report.at_most("skew_join's slowdown", times[1].as_secs_f64() / even, MOST_SLOWDOWN);
        }
    }
    Ok(())
}
