//! Operations, options and their errors, one at a time.

use std::collections::BTreeSet;
use std::sync::mpsc;
use std::time::Duration;

use firesteel::{ErrorKind, Result, TaskContext};
use firesteel_streaming::{DStream, EventWindows, StreamingContext};
use firesteel_tests::{
    Cluster, Turnstile, assert_fails, files_under, sorted, tests, wait_for_executors, wait_until,
};

use crate::{SECOND, Seen, Test, builder, checkpointed, fail_once, local};

pub(crate) const TESTS: &[Test] = tests![
    each_batch_is_worked_on_by_itself_and_read_once,
    state_starts_from_its_initial_value_and_times_out,
    a_window_of_windows_has_a_batch_at_the_longer_slide,
    a_time_far_ahead_does_not_make_all_others_late,
    files_are_saved_exactly_once,
    a_stop_finishes_what_was_received,
    a_job_that_cannot_run_says_why_before_its_first_batch,
    a_failure_names_the_users_line_and_ends_the_stream,
    state_stays_on_its_executor_and_spreads_to_a_new_one,
    back_pressure_and_rate_limits_hold_a_source_back,
];

fn pairs(ssc: &StreamingContext, batches: &[&[(char, i64)]]) -> DStream<(char, i64)> {
    let (queue, stream) = ssc.queue_stream();
    batches.iter().for_each(|batch| queue.push(batch.iter().copied()));
    stream
}

fn run(ssc: &StreamingContext, batches: usize) -> Result<()> {
    (0..batches).try_for_each(|_| ssc.run_batch())
}

fn total(key: &char, value: i64, total: &mut Option<i64>) -> (char, i64) {
    (*key, *total.insert(total.unwrap_or(0) + value))
}

fn each_batch_is_worked_on_by_itself_and_read_once() -> Result<()> {
    let (ssc, turnstile) = (StreamingContext::new(&local(), SECOND), std::sync::Arc::new(Turnstile::new()));
    let counter = turnstile.clone();
    let left = pairs(&ssc, &[&[('a', 1), ('a', 2), ('b', 3)], &[('c', 4)]])
        .transform(move |rdd, _| Ok(counter.on(rdd)));
    let right = pairs(&ssc, &[&[('a', 10), ('c', 30)]]);
    let sums = Seen::of(
        &left
            .union(&right)
            .filter_with(3, |odd, (_, n)| n != odd)
            .reduce_by_key(|a, b| a + b)
            .with_partitions(3),
    );
    let joined = Seen::of(&left.left_outer_join(&right));
    let counts = Seen::of(&left.flat_map(|(_, n)| 0..n).count());
    let largest = Seen::of(&right.map(|(_, n)| n).reduce(i64::max));
    let stamped = Seen::of(&left.transform_both(&right, |a, b, batch| {
        Ok(a.context().parallelize([(batch.id(), a.count()? + b.count()?)]))
    }));
    run(&ssc, 2)?;
    assert_eq!(sums.batches(), [(0, vec![('a', 13), ('c', 30)]), (1, vec![('c', 4)])]);
    assert_eq!(
        sorted(joined.records()),
        [('a', (1, Some(10))), ('a', (2, Some(10))), ('b', (3, None)), ('c', (4, None))]
    );
    assert_eq!(
        (counts.records(), largest.records(), stamped.records()),
        (vec![6, 4], vec![30], vec![(0, 5), (1, 1)])
    );
    assert_eq!(turnstile.passed(), 4);
    Ok(())
}

fn state_starts_from_its_initial_value_and_times_out() -> Result<()> {
    let (sc, dir) = (local(), tempfile::tempdir()?);
    let ssc = checkpointed(&sc, &dir);
    let input = pairs(&ssc, &[&[('a', 1), ('b', 1)], &[('a', 1)], &[], &[], &[('a', 7)]]);
    let totals = input
        .map_with_state(total)
        .with_initial_state(&sc.parallelize([('a', 100)]))
        .with_timeout(2 * SECOND);
    let (mapped, gone, all) =
        (Seen::of(&totals), Seen::of(&totals.timed_out()), Seen::of(&totals.snapshots()));
    run(&ssc, 5)?;
    assert_eq!(sorted(mapped.records()), [('a', 7), ('a', 101), ('a', 102), ('b', 1)]);
    assert_eq!(gone.batches()[2..], [(2, vec![('b', 1)]), (3, vec![('a', 102)]), (4, vec![])]);
    assert_eq!(all.batches()[2..], [(2, vec![('a', 102)]), (3, vec![]), (4, vec![('a', 7)])]);

    // The checkpoint wins over the initial state, and a key's idle time goes on.
    let ssc = checkpointed(&sc, &dir);
    let totals = pairs(&ssc, &[]).map_with_state(total).with_initial_state(&sc.parallelize([('z', 1)]));
    let gone = Seen::of(&totals.with_timeout(SECOND).timed_out());
    run(&ssc, 1)?;
    assert_eq!(gone.batches(), [(5, vec![('a', 7)])]);
    Ok(())
}

fn a_window_of_windows_has_a_batch_at_the_longer_slide() -> Result<()> {
    let ssc = StreamingContext::new(&local(), SECOND);
    let ones = pairs(&ssc, &[&[('a', 1)], &[('a', 2)], &[('a', 4)], &[('a', 8)], &[('a', 16)], &[('a', 32)]]);
    let twos = ones.reduce_by_key_and_window(2 * SECOND, 2 * SECOND, |a, b| a + b);
    let (fours, running) =
        (Seen::of(&twos.window(4 * SECOND, 2 * SECOND)), Seen::of(&twos.map_with_state(total)));
    run(&ssc, 6)?;
    assert_eq!(
        fours.batches(),
        [(1, vec![('a', 3)]), (3, vec![('a', 3), ('a', 12)]), (5, vec![('a', 12), ('a', 48)])]
    );
    assert_eq!(running.records(), [('a', 3), ('a', 15), ('a', 63)]);
    Ok(())
}

fn a_time_far_ahead_does_not_make_all_others_late() -> Result<()> {
    let ssc = StreamingContext::new(&local(), SECOND);
    let times =
        pairs(&ssc, &[&[('a', 5), ('x', i64::MAX), ('y', i64::MIN)], &[('a', 6), ('a', 1000)], &[('a', 7)]]);
    let counts =
        times.reduce_by_event_time(EventWindows::new(SECOND), |(key, time)| (time, key, 1i64), |a, b| a + b);
    let (closed, late) =
        (Seen::of(&counts.map(|((key, _), count)| (key, count))), Seen::of(&counts.late_records()));
    run(&ssc, 3)?;
    assert_eq!((closed.records(), late.records()), (vec![('y', 1), ('a', 2)], vec![0, 0, 1]));
    Ok(())
}

fn files_are_saved_exactly_once() -> Result<()> {
    let (sc, dir) = (local(), tempfile::tempdir()?);
    let (before, after) = (dir.path().join("before the crash"), dir.path().join("after/it"));
    for is_first in [true, false] {
        let ssc = checkpointed(&sc, dir.path().join("checkpoint"));
        let input = pairs(&ssc, if is_first { &[&[('a', 1), ('b', 2)]] } else { &[&[], &[('c', 3)]] });
        input.map(|(key, n)| format!("{key}{n}")).save_as_text_files(&before);
        if is_first {
            fail_once(&input);
        }
        input.save_as_files(&after, |rdd, output| rdd.save_as_record_file(output));
        if is_first {
            assert_fails(ssc.run_batch(), &["batch 0", "the power is off"]);
            std::fs::create_dir_all(after.join(".firesteel-staging-0123/parts"))?;
        } else {
            run(&ssc, 3)?;
        }
    }
    assert_eq!(sc.text_file(before.join("*")).collect()?, ["a1", "b2", "c3"]);
    assert_eq!(sc.record_file::<(char, i64)>(after.join("*")).collect()?, [('a', 1), ('b', 2), ('c', 3)]);
    assert_eq!((sc.files().names_in(before)?.len(), sc.files().names_in(after)?.len()), (2, 2));
    Ok(())
}

fn a_stop_finishes_what_was_received() -> Result<()> {
    let ssc = StreamingContext::new(&local(), Duration::from_millis(5));
    let ((queue, numbers), (times, received), stopper) =
        (ssc.queue_stream::<u64>(), mpsc::channel(), ssc.clone());
    let seen = Seen::of(&numbers);
    numbers.for_each_rdd(move |_, batch| {
        if batch.id() == 2 {
            (1..=3).for_each(|n| queue.push([n]));
            stopper.stop();
        } else if batch.id() > 2 {
            queue.push([99]);
        }
        times.send(batch.time_ms()).map_err(firesteel::Error::other)
    });
    ssc.run()?;
    assert_eq!(seen.records(), [1, 2, 3]);
    // The channel ends only because the stream has let go of its closures.
    let times: Vec<_> = received.iter().collect();
    assert!(times.len() == 6 && times.windows(2).all(|pair| pair[1] == pair[0] + 5), "{times:?}");
    assert_fails(ssc.run(), &["has stopped", "make a new one"]);
    Ok(())
}

fn a_job_that_cannot_run_says_why_before_its_first_batch() -> Result<()> {
    type Pairs = DStream<(char, i64)>;
    let cases: [(fn(&Pairs) -> Pairs, &[&str]); 10] = [
        (|it| it.window(SECOND * 3 / 2, SECOND), &["window at", "1.5s", "multiples of 1s"]),
        (|it| it.window(SECOND, Duration::ZERO), &["multiples of 1s"]),
        (|it| it.window(2 * SECOND, 2 * SECOND).window(3 * SECOND, 2 * SECOND), &["multiples of 2s"]),
        (|it| it.window(10_001 * SECOND, SECOND), &["10001 batches", "limit of 10000"]),
        (|it| it.window(2 * SECOND, 2 * SECOND).union(it), &["union at", "every 2 batches", "same slide"]),
        (
            |it| it.union(&pairs(&StreamingContext::new(it.context().context(), SECOND), &[])),
            &["different streaming"],
        ),
        (|it| it.union(it).with_name("x"), &["union at", "chain `with_name` to"]),
        (|it| it.with_name("x").window(SECOND, SECOND).with_name("x"), &["named `x` already"]),
        (|it| it.window(SECOND, SECOND).with_partitions(0), &["at least 1"]),
        (|it| it.window(SECOND, SECOND).with_max_rate(5), &["not a source"]),
    ];
    let sc = local();
    for (describe, phrases) in cases {
        let ssc = StreamingContext::new(&sc, SECOND);
        describe(&pairs(&ssc, &[])).print(1);
        assert_eq!(
            assert_fails(ssc.run(), &[&["operations.rs:"], phrases].concat()).kind(),
            ErrorKind::Usage
        );
    }
    for interval in [Duration::ZERO, Duration::from_micros(1500), Duration::MAX] {
        let ssc = StreamingContext::new(&sc, interval);
        pairs(&ssc, &[]).window(SECOND, SECOND).print(1);
        assert_fails(ssc.run(), &["batch interval", "whole milliseconds"]);
    }
    assert_fails(StreamingContext::new(&sc, SECOND).run(), &["no stream has an output"]);

    let ssc = StreamingContext::new(&sc, SECOND);
    let input = pairs(&ssc, &[]);
    Seen::of(&input);
    ssc.run_batch()?;
    input.print(1);
    assert_fails(ssc.run_batch(), &["added after the first batch"]);
    Ok(())
}

fn a_failure_names_the_users_line_and_ends_the_stream() -> Result<()> {
    let ssc = StreamingContext::new(&local(), SECOND);
    let keys = pairs(&ssc, &[&[('1', 0)], &[('x', 0)]]);
    let (digits, line) = (keys.try_map(|(key, _)| key.to_digit(10).ok_or("no digit")), line!());
    Seen::of(&digits);
    ssc.run_batch()?;
    assert_fails(
        ssc.run_batch(),
        &["batch 1", "no digit", &format!("try_map at tests/tests/streaming/operations.rs:{line}")],
    );
    assert_fails(ssc.run_batch(), &["has stopped or failed"]);
    Ok(())
}

fn state_stays_on_its_executor_and_spreads_to_a_new_one() -> Result<()> {
    let mut cluster = Cluster::builder().workers(1).start();
    let sc = builder().master(cluster.url()).build()?;
    wait_for_executors(&sc, 1);
    let describe = |ssc: &StreamingContext| {
        let (queue, keys) = ssc.queue_stream::<(u32, ())>();
        let counts = keys.map_with_state(|_, (), count: &mut Option<u32>| {
            (TaskContext::current().unwrap().executor_id(), *count.insert(count.unwrap_or(0) + 1))
        });
        (queue, Seen::of(&counts.with_partitions(4)))
    };
    let homeless = StreamingContext::new(&sc, SECOND);
    describe(&homeless);
    assert_fails(homeless.run(), &["map_with_state at", "on a cluster", "with_checkpoint"]);

    let (dir, mut batches) = (cluster.path("checkpoint"), 0);
    let ssc = checkpointed(&sc, &dir);
    let (queue, seen) = describe(&ssc);
    let mut executors = || {
        queue.push((0..40).map(|key| (key, ())));
        ssc.run_batch().unwrap();
        batches += 1;
        let (executors, counts): (BTreeSet<_>, BTreeSet<_>) = seen.records().into_iter().unzip();
        assert_eq!(counts, [batches].into());
        executors.len()
    };
    assert_eq!(executors(), 1);
    cluster.add_worker(1, "1g");
    wait_until("both executors have state", || executors() == 2);
    // Nothing is read back while it stays in place.
    for _ in 0..3 {
        files_under(&dir.join("state")).into_iter().try_for_each(std::fs::remove_file)?;
        assert_eq!(executors(), 2);
    }
    Ok(())
}

fn back_pressure_and_rate_limits_hold_a_source_back() -> Result<()> {
    let sizes = |settings: &[(&str, &str)], max_rate: Option<u64>, work: Duration| {
        let sc =
            settings.iter().fold(builder(), |builder, (key, value)| builder.set(*key, *value)).build()?;
        let ssc = StreamingContext::new(&sc, Duration::from_millis(10));
        let numbers = ssc.rate_stream(100_000);
        let (seen, counts) = (
            Seen::of(&max_rate.map_or(numbers.clone(), |rate| numbers.with_max_rate(rate))),
            Seen::of(&numbers.count()),
        );
        numbers.for_each_rdd(move |_, _| {
            std::thread::sleep(work);
            Ok(())
        });
        run(&ssc, 4)?;
        assert!(seen.records().into_iter().zip(0..).all(|(number, expected)| number == expected));
        Result::<_>::Ok(counts.records())
    };
    let limit = ("spark.streaming.receiver.maxRate", "5000");
    assert_eq!(sizes(&[], None, Duration::ZERO)?, [1000; 4]);
    assert_eq!(sizes(&[limit], None, Duration::ZERO)?, [50; 4]);
    assert_eq!(sizes(&[limit], Some(150), Duration::ZERO)?, [1, 2, 1, 2]);
    // Each batch takes ten intervals at least, whatever its size.
    let pressure = [
        ("spark.streaming.backpressure.enabled", "TRUE"),
        ("spark.streaming.backpressure.pid.minRate", "300"),
    ];
    let slowed = sizes(&pressure, None, Duration::from_millis(100))?;
    assert!(slowed[0] == 100 && slowed[1] <= 9 && slowed[3] == 3, "{slowed:?}");
    Ok(())
}
