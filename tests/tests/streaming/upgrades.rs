//! Going on from a checkpoint with a job that has changed, or from one that an earlier release wrote.

use std::fs;
use std::path::Path;

use firesteel::{Context, ErrorKind, Result, Text};
use firesteel_streaming::{DStream, EventWindows, StateStream, StreamingContext};
use firesteel_tests::{assert_fails, files_under, sorted, tests, workspace_root};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::{SECOND, Seen, Test, checkpointed, fail_once, local};

pub(crate) const TESTS: &[Test] = tests![
    changed_logic_goes_on_from_the_state,
    a_changed_type_is_refused_until_it_is_migrated,
    state_is_never_dropped_or_given_to_another_operation_in_silence,
    a_second_driver_stops_the_first_unless_it_does_not_fit,
    a_damaged_checkpoint_is_an_error_and_strangers_files_stay,
    a_checkpoint_of_format_1_opens,
];

type Words = DStream<(String, u64)>;

fn words(ssc: &StreamingContext, text: &str) -> Words {
    let (queue, words) = ssc.queue_stream();
    queue.push(text.split_whitespace().map(|word| (word.to_owned(), 1)));
    words
}

fn counted(words: &Words) -> StateStream<String, u64, ()> {
    words.map_with_state(|_, n, count: &mut Option<u64>| *count.get_or_insert(0) += n)
}

fn owned(pairs: &[(&str, u64)]) -> Vec<(String, u64)> {
    pairs.iter().map(|&(word, count)| (word.to_owned(), count)).collect()
}

/// One batch of a job whose result is `describe`'s.
fn once(
    sc: &Context,
    dir: &TempDir,
    text: &str,
    describe: impl FnOnce(&Words) -> Words,
) -> Result<Vec<(String, u64)>> {
    let ssc = checkpointed(sc, dir);
    let seen = Seen::of(&describe(&words(&ssc, text)));
    ssc.run_batch().map(|()| sorted(seen.records()))
}

fn first_run() -> Result<(Context, TempDir)> {
    let (sc, dir) = (local(), tempfile::tempdir()?);
    assert_eq!(once(&sc, &dir, "a b a", |words| counted(words).snapshots())?, owned(&[("a", 2), ("b", 1)]));
    Ok((sc, dir))
}

fn changed_logic_goes_on_from_the_state() -> Result<()> {
    /// The same fields as a `String`, and another hash.
    #[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
    struct Word(Text);

    impl std::hash::Hash for Word {
        fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
            self.0.bytes().for_each(|byte| hasher.write_u32(u32::from(byte) * 77));
        }
    }

    let (sc, dir) = first_run()?;
    let totals = once(&sc, &dir, "A c", |words| {
        let tens = words.map(|(word, n)| (Word(word.to_lowercase().into()), n * 10));
        let totals =
            tens.update_state_by_key(|new, total| Some(total.unwrap_or(0) + new.iter().sum::<u64>()));
        totals.with_partitions(7).map(|(word, total)| (word.0.to_string(), total))
    })?;
    assert_eq!(totals, owned(&[("a", 12), ("b", 1), ("c", 10)]));
    Ok(())
}

fn a_changed_type_is_refused_until_it_is_migrated() -> Result<()> {
    #[derive(Clone, Default, Serialize, Deserialize)]
    struct Tally {
        count: u64,
        batches: u32,
    }

    let (sc, dir) = first_run()?;
    let tallies = |words: &Words| {
        words.map_with_state(|_, n, tally: &mut Option<Tally>| tally.get_or_insert_default().count += n)
    };
    let counts =
        |tallies: StateStream<String, Tally, ()>| tallies.snapshots().map_values(|tally| tally.count);
    let before = files_under(dir.path());
    let phrases = [
        "`state-1`",
        "upgrades.rs:",
        "`(str, u64)`",
        "`(str, {count: u64, batches: u32})`",
        "with_migration",
    ];
    let error = assert_fails(once(&sc, &dir, "a", |words| counts(tallies(words))), &phrases);
    assert_eq!((error.kind(), files_under(dir.path())), (ErrorKind::Serialization, before));

    let migrating = |words: &Words| {
        counts(tallies(words).with_migration(|count: u64| Tally { count: count * 100, batches: 0 }))
    };
    assert_eq!(once(&sc, &dir, "a", migrating)?, owned(&[("a", 201), ("b", 100)]));
    assert_eq!(once(&sc, &dir, "b", migrating)?, owned(&[("a", 201), ("b", 101)]));

    let dir = tempfile::tempdir()?;
    once(&sc, &dir, "a", |words| words.window(SECOND, SECOND))?;
    let floats =
        |words: &Words| words.map_values(|n| n as i64).window(SECOND, SECOND).map_values(|n| n as u64);
    assert_fails(once(&sc, &dir, "a", floats), &["`window-1`", "`(str, i64)`", "discard_state"]);
    Ok(())
}

fn state_is_never_dropped_or_given_to_another_operation_in_silence() -> Result<()> {
    let (sc, dir) = first_run()?;
    let attempt = |describe: fn(&Words) -> Words| once(&sc, &dir, "a", describe);
    assert_fails(attempt(|words| words.clone()), &["has `state-1`", "discard_state(\"state-1\")"]);
    assert_fails(attempt(|words| counted(words).with_name("new").snapshots()), &["with_name(\"state-1\")"]);
    assert_fails(
        attempt(|words| words.window(SECOND, SECOND).with_name("state-1")),
        &["of the kind `state`"],
    );
    let two = |words: &Words| counted(words).snapshots().union(&counted(words).snapshots());
    assert_fails(attempt(two), &["more operations of the kind `state`", "with_name(\"state-1\")"]);

    let named =
        |words: &Words| counted(words).snapshots().union(&counted(words).with_name("state-1").snapshots());
    assert_eq!(attempt(named)?, owned(&[("a", 1), ("a", 3), ("b", 1)]));
    let fewer = |words: &Words| {
        words.context().discard_state("state-2");
        counted(words).snapshots()
    };
    assert_fails(attempt(fewer), &["fewer operations of the kind `state`"]);
    let second = |words: &Words| {
        words.context().discard_state("state-1");
        counted(words).with_name("state-2").snapshots()
    };
    assert_eq!(attempt(second)?, owned(&[("a", 2)]));
    assert_eq!(attempt(second)?, owned(&[("a", 3)]));
    assert_eq!(files_under(&dir.path().join("state")).len(), 1);
    Ok(())
}

fn a_second_driver_stops_the_first_unless_it_does_not_fit() -> Result<()> {
    let (sc, dir) = first_run()?;
    let first = checkpointed(&sc, &dir);
    let (queue, words) = first.queue_stream();
    let seen = Seen::of(&counted(&words).snapshots());
    first.run_batch()?;
    assert_fails(once(&sc, &dir, "a", Words::clone), &["has `state-1`"]);
    first.run_batch()?;

    let next = || once(&sc, &dir, "b", |words| counted(words).snapshots());
    assert_eq!(next()?, owned(&[("a", 2), ("b", 2)]));
    queue.push([("stale".to_owned(), 1)]);
    assert_fails(first.run_batch(), &["batch 3", "has taken over the checkpoint"]);
    assert_eq!((seen.batches().len(), next()?), (2, owned(&[("a", 2), ("b", 3)])));
    Ok(())
}

fn a_damaged_checkpoint_is_an_error_and_strangers_files_stay() -> Result<()> {
    let (sc, dir) = first_run()?;
    let next = || once(&sc, &dir, "", |words| counted(words).snapshots());
    for file in files_under(dir.path()) {
        let (bytes, name) = (fs::read(&file)?, file.file_name().unwrap().to_str().unwrap());
        fs::write(&file, &bytes[..bytes.len() - 2])?;
        assert_fails(next(), &[name, "damaged"]);
        fs::write(&file, bytes)?;
    }
    let strangers =
        ["notes.txt", "log/server.log", "state/2024-01-01/a.records"].map(|name| dir.path().join(name));
    fs::create_dir(strangers[2].parent().unwrap())?;
    strangers.iter().try_for_each(|file| fs::write(file, "mine"))?;
    assert_eq!(next()?, owned(&[("a", 2), ("b", 1)]));
    assert!(strangers.iter().all(|file| file.exists()));
    Ok(())
}

/// Has every kind of entry but Kafka's and a directory's, which name things outside. Those are in `kafka.rs` and
/// `sources.rs`.
fn fixture_job(ssc: &StreamingContext, batches: &[&str]) -> Seen<(String, u64)> {
    let (queue, words) = ssc.queue_stream::<(String, u64)>();
    batches.iter().for_each(|text| queue.push(text.split(' ').map(|word| (word.to_owned(), 1))));
    let tagged =
        |tag: char, pairs: &Words| pairs.map_with(tag, |tag, (word, n)| (format!("{tag} {word}"), n));
    let by_length = |(word, n): (String, u64)| (word.len() as i64 * 600, word, n);
    let all = [
        tagged('s', &counted(&words).snapshots()),
        tagged('w', &words.window(2 * SECOND, SECOND)),
        tagged('r', &words.reduce_by_key_and_window(3 * SECOND, SECOND, |a, b| a + b)),
        tagged(
            'i',
            &words.reduce_by_key_and_window_with_inverse(2 * SECOND, SECOND, |a, b| a + b, |a, b| a - b),
        ),
        tagged(
            'e',
            &words
                .reduce_by_event_time(EventWindows::new(SECOND), by_length, |a, b| a + b)
                .map(|((word, _), n)| (word, n)),
        ),
        ssc.rate_stream(1).map(|n| ("n".to_owned(), n)),
    ];
    Seen::of(&all.into_iter().reduce(|a, b| a.union(&b)).unwrap())
}

/// A copy of a directory of `checkpoint-1`. It is written only if it is missing, and must then never change.
pub(crate) fn fixture(name: &str, write: impl FnOnce(&Path) -> Result<()>) -> Result<TempDir> {
    let (original, copy) =
        (workspace_root().join("tests/tests/streaming/checkpoint-1").join(name), tempfile::tempdir()?);
    if !original.exists() {
        write(&original)?;
        panic!("{} was missing, and has been written: commit it", original.display());
    }
    for file in files_under(&original) {
        let target = copy.path().join(file.strip_prefix(&original).unwrap());
        fs::create_dir_all(target.parent().unwrap())?;
        fs::copy(file, target)?;
    }
    Ok(copy)
}

fn a_checkpoint_of_format_1_opens() -> Result<()> {
    let sc = local();
    let dir = fixture("state", |dir| {
        let ssc = checkpointed(&sc, dir);
        fixture_job(&ssc, &["a b c d e f a", "a"]);
        ssc.run_batch().and_then(|()| ssc.run_batch())?;
        let ssc = checkpointed(&sc, dir);
        fixture_job(&ssc, &["b éé"]);
        fail_once(&ssc.rate_stream(0).with_name("fails"));
        assert!(ssc.run_batch().is_err());
        Ok(())
    })?;
    let ssc = checkpointed(&sc, &dir);
    ssc.discard_state("fails");
    let seen = fixture_job(&ssc, &["a"]);
    ssc.run_batch().and_then(|()| ssc.run_batch())?;
    let show = |(id, rows): (u64, Vec<(String, u64)>)| {
        format!("{id}: {}", rows.iter().map(|(what, n)| format!("{what} {n}")).collect::<Vec<_>>().join(", "))
    };
    assert_eq!(
        seen.batches().into_iter().map(show).collect::<Vec<_>>(),
        [
            "2: i a 1, i b 1, i éé 1, n 2, r a 3, r b 2, r c 1, r d 1, r e 1, r f 1, r éé 1, s a 3, s b 2, s c 1, s d 1, \
             s e 1, s f 1, s éé 1, w a 1, w b 1, w éé 1",
            "3: e a 3, e b 2, e c 1, e d 1, e e 1, e f 1, i a 1, i b 1, i éé 1, n 3, r a 2, r b 1, r éé 1, s a 4, s b 2, \
             s c 1, s d 1, s e 1, s f 1, s éé 1, w a 1, w b 1, w éé 1",
        ]
    );
    Ok(())
}
