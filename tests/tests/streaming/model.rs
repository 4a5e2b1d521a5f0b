//! Every operation that keeps something, against a plain model, through random crashes, restarts and lost executors.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use firesteel::{Context, Error, Result};
use firesteel_streaming::{DStream, EventWindows, Queue, StreamingContext};
use firesteel_tests::{Cluster, Signal, files_under, send_signal, sorted, tests, wait_for_executors};

use crate::{SECOND, Seen, Test, builder, checkpointed, local};

pub(crate) const TESTS: &[Test] = tests![locally, on_a_cluster_that_loses_executors];

const BATCHES: u64 = 24;

/// Event time, key and value.
type Event = (i64, u8, i64);
/// Operation, key, start of a window or position, value.
type Row = (char, u8, i64, i64);

#[derive(Clone, Copy, Debug)]
struct Shape {
    length: u64,
    slide: u64,
    event_length: i64,
    event_slide: i64,
    delay: i64,
}

fn decay(values: &[i64], state: Option<i64>) -> Option<i64> {
    Some(state.unwrap_or(0) / 2 + values.iter().sum::<i64>()).filter(|&state| state != 0)
}

/// It depends on the order of a key's values.
fn chain(value: i64, state: &mut Option<i64>) -> i64 {
    let next = (state.unwrap_or(0) * 3 + value) % 1000;
    *state = (next % 7 != 0).then_some(next);
    next
}

fn outputs(events: &DStream<Event>, shape: Shape, partitions: usize) -> Vec<DStream<Row>> {
    let (pairs, millis) =
        (events.map(|(_, key, value)| (key, value)), |ms: i64| Duration::from_millis(ms as u64));
    let (length, slide) = (SECOND * shape.length as u32, SECOND * shape.slide as u32);
    let rows = |name: char, pairs: &DStream<(u8, i64)>| {
        pairs.map_with(name, |name, (key, value)| (*name, key, 0, value))
    };
    let chained =
        pairs.map_with_state(|key, value, state| (*key, chain(value, state))).with_partitions(partitions);
    let windows = EventWindows::new(millis(shape.event_length)).with_slide(millis(shape.event_slide));
    let timed =
        events.reduce_by_event_time(windows.with_watermark(millis(shape.delay)), |event| event, |a, b| a + b);
    let timed = timed.with_partitions(partitions);
    let timed_rows = |name: char, totals: &DStream<_>| {
        totals.map_with(name, |name, ((key, window), total): ((u8, firesteel_streaming::Window), i64)| {
            (*name, key, window.start_ms, total)
        })
    };
    vec![
        rows('w', &pairs.window(length, slide).with_name("all").with_partitions(partitions)),
        rows('r', &pairs.reduce_by_key_and_window(length, slide, |a, b| a + b).with_partitions(partitions)),
        rows(
            'i',
            &pairs
                .reduce_by_key_and_window_with_inverse(length, slide, |a, b| a + b, |a, b| a - b)
                .with_partitions(partitions),
        ),
        pairs.count_by_window(length, slide).map(|count| ('c', 0, 0, count as i64)),
        rows(
            'u',
            &pairs.update_state_by_key(|values, state| decay(&values, state)).with_partitions(partitions),
        ),
        rows('m', &chained),
        rows('s', &chained.snapshots()),
        timed_rows('e', &timed),
        timed_rows('p', &timed.updates()),
        timed.late_records().map(|late| ('l', 0, 0, late as i64)),
    ]
}

fn expected(input: &[Vec<Event>], shape: Shape) -> BTreeMap<u64, Vec<Row>> {
    let (mut decayed, mut chained) = (BTreeMap::<u8, i64>::new(), BTreeMap::<u8, Option<i64>>::new());
    let (mut open, mut watermark, mut all) = (BTreeMap::<(u8, i64), i64>::new(), i64::MIN, BTreeMap::new());
    for (id, events) in (0u64..).zip(input) {
        let mut rows = Vec::new();
        if (id + 1) % shape.slide == 0 {
            let window = input[(id + 1).saturating_sub(shape.length) as usize..=id as usize].concat();
            let mut sums = BTreeMap::new();
            for &(_, key, value) in &window {
                rows.push(('w', key, 0, value));
                *sums.entry(key).or_insert(0) += value;
            }
            rows.extend(sums.iter().flat_map(|(&key, &sum)| [('r', key, 0, sum), ('i', key, 0, sum)]));
            rows.push(('c', 0, 0, window.len() as i64));
        }

        let keys: BTreeSet<u8> = decayed.keys().copied().chain(events.iter().map(|event| event.1)).collect();
        let values =
            |key| events.iter().filter(|event| event.1 == key).map(|event| event.2).collect::<Vec<_>>();
        decayed = keys
            .into_iter()
            .filter_map(|key| Some((key, decay(&values(key), decayed.get(&key).copied())?)))
            .collect();
        rows.extend(decayed.iter().map(|(&key, &state)| ('u', key, 0, state)));
        rows.extend(
            events
                .iter()
                .map(|&(_, key, value)| ('m', key, 0, chain(value, chained.entry(key).or_default()))),
        );
        rows.extend(chained.iter().filter_map(|(&key, &state)| Some(('s', key, 0, state?))));

        let (mut late, mut updated) = (0, BTreeSet::new());
        for &(time, key, value) in events {
            let starts =
                (time - shape.event_length + 1..=time).filter(|start| start % shape.event_slide == 0);
            let (closed, starts): (Vec<_>, Vec<_>) =
                starts.partition(|start| start + shape.event_length <= watermark);
            late += i64::from(!closed.is_empty());
            for start in starts {
                *open.entry((key, start)).or_insert(0) += value;
                updated.insert((key, start));
            }
        }
        rows.extend(updated.into_iter().map(|(key, start)| ('p', key, start, open[&(key, start)])));
        let closed = open.extract_if(.., |(_, start), _| start + shape.event_length <= watermark);
        rows.extend(closed.map(|((key, start), total)| ('e', key, start, total)));
        rows.push(('l', 0, 0, late));
        watermark = events.iter().map(|event| event.0 - shape.delay).fold(watermark, i64::max);
        all.insert(id, sorted(rows));
    }
    all
}

struct Job {
    ssc: StreamingContext,
    queue: Queue<Event>,
    seen: Vec<Seen<Row>>,
}

/// `disturb` is called in the middle of each batch, when state has been written and nothing has been read from it.
fn check(sc: &Context, seed: u64, disturb: impl Fn() + Clone + Send + 'static) -> Result<()> {
    let (mut random, dir) = (fastrand::Rng::with_seed(seed), tempfile::tempdir()?);
    let event_slide = random.i64(2..9);
    let shape = Shape {
        length: random.u64(1..6),
        slide: random.u64(1..4),
        event_length: if seed.is_multiple_of(2) { event_slide } else { event_slide + random.i64(1..15) },
        event_slide,
        delay: random.i64(0..10),
    };
    let input: Vec<Vec<Event>> = (0..BATCHES as i64)
        .map(|id| {
            (0..random.usize(0..40).saturating_sub(8))
                .map(|_| (id * 4 - random.i64(0..25), random.u8(0..30), random.i64(-9..50)))
                .collect()
        })
        .collect();
    let is_crashing = Arc::new(AtomicBool::new(false));
    let start = |partitions| {
        let ssc = checkpointed(sc, &dir);
        let ((queue, events), disturb, is_crashing) =
            (ssc.queue_stream(), disturb.clone(), is_crashing.clone());
        let outputs = outputs(&events, shape, partitions);
        events.for_each_rdd(move |_, _| {
            disturb();
            Ok(())
        });
        let seen = outputs.iter().map(Seen::of).collect();
        events.for_each_rdd(move |_, _| {
            if is_crashing.load(Ordering::SeqCst) { Err(Error::other("crash")) } else { Ok(()) }
        });
        Job { ssc, queue, seen }
    };

    let (mut job, expected) = (start(2), expected(&input, shape));
    for (id, events) in (0..).zip(&input) {
        job.queue.push(events.iter().copied());
        loop {
            is_crashing.store(random.u8(0..8) == 0, Ordering::SeqCst);
            let outcome = job.ssc.run_batch();
            assert_eq!(outcome.is_err(), is_crashing.load(Ordering::SeqCst), "seed {seed}: {outcome:?}");
            let (ids, rows): (BTreeSet<_>, Vec<_>) = job.seen.iter().flat_map(Seen::batches).unzip();
            assert_eq!(
                (ids, &sorted(rows.concat())),
                ([id].into(), &expected[&id]),
                "seed {seed}, {shape:?}"
            );
            if outcome.is_err() || random.u8(0..8) == 0 {
                job = start(random.usize(1..4));
            }
            if outcome.is_ok() {
                break;
            }
        }
    }

    // Each of the six operations may have a window's worth of files, and a chain, for each partition.
    job.ssc.run_batch()?;
    assert!(files_under(dir.path()).len() < 6 * 3 * 8, "seed {seed}: {:#?}", files_under(dir.path()));
    Ok(())
}

fn locally() -> Result<()> {
    (0..4).try_for_each(|seed| check(&local(), seed, || ()))
}

fn on_a_cluster_that_loses_executors() -> Result<()> {
    let cluster = Arc::new(Cluster::builder().start());
    let sc = builder().master(cluster.url()).build()?;
    wait_for_executors(&sc, 2);
    let (random, held) = (Arc::new(std::sync::Mutex::new(fastrand::Rng::with_seed(7))), cluster.clone());
    let kills = Arc::new(std::sync::atomic::AtomicU32::new(0));
    let counter = kills.clone();
    check(&sc, 5, move || {
        let mut random = random.lock().unwrap();
        if let (0, Some(pid)) = (random.u8(0..7), random.choice(held.executor_pids())) {
            send_signal(pid, Signal::KILL);
            counter.fetch_add(1, Ordering::SeqCst);
        }
    })?;
    assert!(kills.load(Ordering::SeqCst) >= 2);
    Ok(())
}
