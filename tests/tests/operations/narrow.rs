use std::cell::Cell;
use std::rc::Rc;

use firesteel::prelude::*;
use firesteel::{Error, Result, Source, TaskContext};
use serde::{Deserialize, Serialize};

use crate::{Everywhere, assert_fails, shuffles, sorted, tests};

pub(crate) const EVERYWHERE: &[Everywhere] = tests![
    record_by_record,
    state_is_set_up_once_for_each_partition,
    fallible_closures_succeed,
    fallible_closures_fail_with_their_line,
    partitions_know_their_index_and_tasks_their_place,
    ranges_of_any_integer,
    unions_and_coalescing_shuffle_nothing,
    zipping,
    cartesian_products,
    samples_are_fair_and_repeatable,
    bad_fractions_are_refused,
    pipes_carry_more_than_their_buffers,
    a_failing_pipe_shows_its_standard_error,
    a_source_of_ones_own,
];

fn record_by_record(sc: &Context) -> Result<()> {
    let numbers = sc.range(0..2000u32).with_partitions(3);
    let pairs = numbers.map_ref(|n| n + 1).filter_map(|n| n.checked_sub(1998)).key_by(|n| n % 2);
    assert_eq!(pairs.collect()?, [(0, 0), (1, 1), (0, 2)]);
    assert_eq!((pairs.keys().collect()?, pairs.values().collect()?), (vec![0, 1, 0], vec![0, 1, 2]));
    assert_eq!(pairs.map_values(|n| n + 1).flat_map_values(|n| 1..n).collect()?, [(1, 1), (0, 1), (0, 2)]);
    assert_eq!(numbers.filter(|n| *n < 2).glom().collect()?, [vec![0, 1], vec![], vec![]]);

    let with_values = numbers
        .map_ref_with(1, |one, n| n + one)
        .filter_map_with(1999, |least, n| n.checked_sub(*least))
        .key_by_with('k', |key, _| *key)
        .map_values_with(10, |ten, n| n + ten)
        .flat_map_values_with(2, |copies, n| vec![n; *copies]);
    assert_eq!(with_values.collect()?, [('k', 10), ('k', 10), ('k', 11), ('k', 11)]);
    Ok(())
}

fn state_is_set_up_once_for_each_partition(sc: &Context) -> Result<()> {
    // `Rc` can be neither sent nor serialized.
    let places = sc
        .range(0..3000)
        .with_partitions(2)
        .map_init(|| Rc::new(Cell::new(0)), |seen, _| seen.replace(seen.get() + 1));
    assert!(places.collect()?.into_iter().eq((0..1500).chain(0..1500)));
    assert_eq!(
        sc.range(0..2).with_partitions(1).map_init_with(5, |five| *five, |state, n| *state + n).collect()?,
        [5, 6]
    );
    Ok(())
}

fn fallible_closures_succeed(sc: &Context) -> Result<()> {
    let numbers = sc
        .parallelize(["1 2", "3 4"].map(Text::from))
        .try_flat_map(|line| line.fields::<2>(' ').map(|fields| fields.map(Text::from)))
        .try_map(|text| text.parse::<u32>())
        .try_filter(|n| n.checked_rem(2).map(|rest| rest == 0).ok_or("no remainder"))
        .try_map_init(|| "10".parse::<u32>(), |ten, n| u8::try_from(n * *ten))
        .try_map_partitions(|part| Result::<_>::Ok(part.map(u32::from)));
    assert_eq!(numbers.collect()?, [20, 40]);
    numbers.try_for_each(|n| u8::try_from(*n).map(drop))?;
    numbers.try_for_each_partition(|part| u8::try_from(part.count()).map(drop))
}

fn fallible_closures_fail_with_their_line(sc: &Context) -> Result<()> {
    fn refuse<T>() -> Result<T, String> {
        Err("not today".to_owned())
    }
    let one = sc.parallelize([1]);
    let outcomes = [
        (line!(), one.try_map(|_| refuse::<u8>()).count().map(drop)),
        (line!(), one.try_filter(|_| refuse()).count().map(drop)),
        (line!(), one.try_flat_map(|_| refuse::<Option<u8>>()).count().map(drop)),
        (line!(), one.try_map_init(refuse::<()>, |(), n| Result::<_>::Ok(n)).count().map(drop)),
        (line!(), one.try_map_partitions(|_| refuse::<[u8; 0]>()).count().map(drop)),
        (line!(), one.try_for_each(|_| refuse())),
        (line!(), one.try_for_each_partition(|_| refuse())),
    ];
    for (line, outcome) in outcomes {
        assert_fails(outcome, &["not today", &format!("{}:{line}", file!())]);
    }
    let short = sc.parallelize([Text::from("a,b")]).try_map(|line| line.fields::<3>(',').map(drop));
    assert_fails(short.count(), &["expected 3 fields", "found 2", "\"a,b\""]);
    Ok(())
}

fn partitions_know_their_index_and_tasks_their_place(sc: &Context) -> Result<()> {
    let places = sc.range(0..2).with_partitions(2).map_partitions_with_index(|index, _| {
        let task = TaskContext::current().unwrap();
        assert!(!task.host().is_empty() && !task.is_cancelled());
        [(index, task.partition(), task.attempt())]
    });
    assert_eq!(places.union(&places).collect()?, [(0, 0, 0), (1, 1, 0), (0, 2, 0), (1, 3, 0)]);
    let attempts = sc
        .parallelize([()])
        .try_map(|()| TaskContext::current().map(|task| task.attempt()).filter(|&n| n == 2).ok_or("again"));
    assert_eq!(attempts.collect()?, [2]);
    Ok(())
}

fn ranges_of_any_integer(sc: &Context) -> Result<()> {
    assert!(sc.range(i8::MIN..i8::MAX).with_partitions(7).collect()?.into_iter().eq(i8::MIN..i8::MAX));
    assert_eq!(sc.range(u64::MAX - 2..u64::MAX).collect()?, [u64::MAX - 2, u64::MAX - 1]);
    assert_eq!(sc.range(std::ops::Range { start: 5usize, end: 2 }).count()?, 0);
    assert_fails(sc.range(0..u128::MAX).count(), &["a range must"]);
    assert_eq!(sc.empty::<u8>().collect()?, [0u8; 0]);
    assert_eq!(sc.empty::<u8>().with_partitions(2).glom().count()?, 2);
    Ok(())
}

fn unions_and_coalescing_shuffle_nothing(sc: &Context) -> Result<()> {
    let parts = [sc.range(0..4).with_partitions(2), sc.empty(), sc.range(4..7).with_partitions(3)];
    let joined = sc.union(&parts).coalesce(2);
    assert_eq!(joined.glom().collect()?, [vec![0, 1, 2, 3], vec![4, 5, 6]]);
    assert_eq!(
        (shuffles(&joined), joined.coalesce(9).num_partitions()?, parts[1].coalesce(2).count()?),
        (0, 2, 0)
    );
    assert_eq!(sc.union::<u8>([]).count()?, 0);

    let inner = parts[0].union(&parts[2]);
    let nested = inner.union(&parts[1].union(&inner)).union(&parts[2].union(&parts[0]).cache());
    assert!(nested.collect()?.into_iter().eq((0..7).chain(0..7).chain(4..7).chain(0..4)));
    Ok(())
}

fn zipping(sc: &Context) -> Result<()> {
    let numbers = sc.range(0..5000u64).with_partitions(4);
    // Its batches are cut at other places.
    let same = numbers.flat_map(|n| [None, Some(n), None]).filter_map(|n| n);
    assert!(numbers.zip(&same).collect()?.into_iter().eq((0..5000).map(|n| (n, n))));
    assert!(same.filter(|n| *n >= 3000).zip_with_index().collect()?.into_iter().eq((3000..5000).zip(0..)));
    assert_eq!(numbers.zip_with_unique_id().values().distinct().count()?, 5000);
    assert_eq!(numbers.zip_partitions(&same, |a, b| [a.eq(b)]).collect()?, [true; 4]);
    assert_eq!(numbers.zip_partitions_with(1, &same, |one, a, _| a.take(one)).count()?, 4);
    assert_fails(numbers.zip(&numbers.filter(|n| *n != 7)).count(), &["as many records"]);
    assert_fails(numbers.zip(&numbers.coalesce(1)).count(), &["4 and 1 partitions"]);
    Ok(())
}

fn cartesian_products(sc: &Context) -> Result<()> {
    let product = sc.range(0..3).with_partitions(2).cartesian(&sc.range(0..9000).with_partitions(1));
    assert!(product.collect()?.into_iter().eq((0..3).flat_map(|a| (0..9000).map(move |b| (a, b)))));
    assert_eq!(sc.range(0..3).cartesian(&sc.empty::<u8>()).count()?, 0);
    Ok(())
}

fn samples_are_fair_and_repeatable(sc: &Context) -> Result<()> {
    let numbers = sc.range(0..20_000).with_partitions(4);
    let near = |found: u64, expected: u64| {
        assert!(found.abs_diff(expected) < expected / 10, "{found} for {expected}")
    };
    let tenth = numbers.sample(0.1, 1).collect()?;
    near(tenth.len() as u64, 2000);
    assert!(tenth == numbers.sample(0.1, 1).collect()? && tenth != numbers.sample(0.1, 2).collect()?);
    near(numbers.sample_with_replacement(1.5, 1).count()?, 30_000);
    near(numbers.sample_with_replacement(1.0, 1).distinct().count()?, 12_642);

    let [small, none, large] = numbers.random_split([1.0, 0.0, 3.0], 1);
    near(small.count()?, 5000);
    assert_eq!((none.count()?, sorted(small.union(&large).collect()?)), (0, Vec::from_iter(0..20_000)));

    let pairs = numbers.key_by(|n| n % 2);
    let counts = pairs.sample_by_key([(0, 0.2), (1, 1.0)], 1).count_by_key()?;
    near(counts[&0], 2000);
    assert_eq!(counts[&1], 10_000);
    near(pairs.sample_by_key_with_replacement([(0, 0.0), (1, 2.0)], 1).count()?, 20_000);
    Ok(())
}

fn bad_fractions_are_refused(sc: &Context) -> Result<()> {
    let pairs = sc.parallelize([(1, 1)]);
    for fraction in [-0.1, f64::NAN, f64::INFINITY] {
        assert_fails(pairs.sample(fraction, 0).count(), &["a fraction must"]);
        assert_fails(pairs.sample_with_replacement(fraction, 0).count(), &["a fraction must"]);
        assert_fails(pairs.sample_by_key([(1, fraction)], 0).count(), &["a fraction must"]);
        assert_fails(pairs.random_split([fraction, 1.0], 0)[1].count(), &["weights must"]);
    }
    assert_fails(pairs.sample_by_key([(2, 0.5)], 0).count(), &["has no fraction"]);
    Ok(())
}

fn pipes_carry_more_than_their_buffers(sc: &Context) -> Result<()> {
    let numbers = sc.range(0..100_000).with_partitions(2);
    assert!(numbers.pipe(["cat"]).collect()?.into_iter().eq((0..100_000).map(|n| n.to_string())));
    assert_eq!(numbers.pipe(["head", "-n", "1"]).collect()?, ["0", "50000"]);
    assert_eq!(numbers.pipe(["yes", "$(not a shell); *"]).first()?.unwrap(), "$(not a shell); *");
    Ok(())
}

fn a_failing_pipe_shows_its_standard_error(sc: &Context) -> Result<()> {
    let one = sc.parallelize([1]).with_partitions(1);
    assert_fails(
        one.pipe(["sh", "-c", "echo fine; echo out of cheese >&2; exit 3"]).count(),
        &["exit status: 3", "out of cheese"],
    );
    assert_fails(one.pipe(["grep -v x"]).count(), &["cannot start `grep -v x`", "an item of its own"]);
    assert_fails(one.try_map(|_| Err::<u8, _>("upstream")).pipe(["cat"]).count(), &["upstream"]);
    Ok(())
}

#[derive(Clone, Serialize, Deserialize)]
struct Pages {
    count: u32,
    torn: Option<u32>,
}

impl Source for Pages {
    type Partition = u32;
    type Record = (u32, u32);

    fn partitions(&self) -> Result<Vec<u32>> {
        Ok((0..self.count).collect())
    }

    fn compute(self, page: u32) -> Result<impl Iterator<Item = Result<(u32, u32)>>> {
        Ok((0..1000).map(move |row| {
            if self.torn == Some(row) { Err(Error::other("torn page")) } else { Ok((page, row)) }
        }))
    }

    fn preferred_hosts(&self, page: &u32) -> Vec<String> {
        vec![["127.0.0.1", "a host with no worker"][*page as usize % 2].to_owned()]
    }
}

fn a_source_of_ones_own(sc: &Context) -> Result<()> {
    let rows = sc.source(Pages { count: 3, torn: None });
    assert_eq!(rows.num_partitions()?, 3);
    assert!(rows.collect()?.into_iter().eq((0..3).flat_map(|page| (0..1000).map(move |row| (page, row)))));
    assert_fails(sc.source(Pages { count: 1, torn: Some(700) }).count(), &["torn page"]);
    Ok(())
}
