//! `showcase-job [GATE]`: an application that gives every page something to show.
//!
//! It prints the address of its pages. Job 0 shuffles skewed keys and caches the result, job 1 reads that, and job 2
//! fails. Each task of job 3 logs a line, waits for the file GATE if one is named, and logs another.

use std::path::PathBuf;
use std::time::Duration;

use firesteel::prelude::*;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let gate = std::env::args_os().nth(1).map(PathBuf::from);
    let sc = Context::builder().set("spark.showcase.password", "hunter2").build()?;
    println!("pages {}", sc.ui_url().unwrap_or("none"));

    let seen = sc.named_accumulator("rows seen", 0u64);
    let rows = sc.range(0..60_000u32).with_partitions(4).map_with(seen.clone(), |seen, n| {
        seen.add(1);
        (if n % 10 == 0 { n } else { 1 }, n)
    });
    let groups = rows.group_by_key().with_partitions(6).cache();
    groups.count()?;
    sc.job_group("sizes")
        .with_description("<i>largest</i> group")
        .run(|| groups.map_ref(|(_, group)| group.len()).max())?;

    let failing = sc
        .range(0..2)
        .with_partitions(2)
        .try_map(|n| if n == 1 { Err("<b>bad</b> & <script>broken()</script>") } else { Ok(n) });
    assert!(failing.count().is_err());

    sc.range(0..2).with_partitions(2).for_each_with(gate, |gate, _| {
        eprintln!("<img src=x onerror=broken()> at the gate");
        while gate.as_ref().is_some_and(|gate| !gate.exists()) {
            std::thread::sleep(Duration::from_millis(10));
        }
        eprintln!("through the gate");
    })
}
