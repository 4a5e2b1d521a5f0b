//! Sources, and transformations of plain records.

use std::cmp::Reverse;

use firesteel::{Context, HashPartitioner, Result, TaskContext};

use super::{Answers, Shown, bag, by_remainder, keyed, layout, numbers, plain, spread, unordered};
use crate::sorted;

pub(super) fn sources(sc: &Context, spark: &mut Answers) -> Result<()> {
    for (length, count) in [(0i64, 1), (0, 3), (1, 3), (3, 5), (7, 3), (10, 4), (3, 0)] {
        let (listed, range) = (sc.parallelize(0..length), sc.range(-2..length - 2));
        spark.check(format!("parallelize/{length}/{count}"), layout(&listed.with_partitions(count)));
        spark.check(format!("range/{length}/{count}"), layout(&range.with_partitions(count)));
    }
    for (name, start, end) in [("backwards", 5, 1), ("largest", i64::MAX - 3, i64::MAX)] {
        spark.check(format!("range/{name}"), layout(&sc.range(start..end).with_partitions(2)));
    }
    spark.check("empty", layout(&sc.empty::<i64>()));
    spark.check("union/nothing", layout(&sc.union::<i64>([])));
    spark.check("union/all", layout(&sc.union(numbers(sc).iter().map(|(_, rdd)| rdd))));
    Ok(())
}

fn unless_nine(n: i64) -> std::result::Result<i64, &'static str> {
    if n == 9 { Err("nine") } else { Ok(n) }
}

pub(super) fn narrow(sc: &Context, spark: &mut Answers) -> Result<()> {
    for (input, rdd) in numbers(sc) {
        spark.on(input);
        let (positive, large) = (rdd.filter(|n| *n > 0), rdd.filter(|n| *n > 4));
        spark.check("glom", layout(&rdd));
        spark.check("map", layout(&rdd.map(|n| n * 2)));
        spark.check("filter", layout(&large));
        spark.check("flat_map", layout(&rdd.flat_map(|n| 0..n % 3)));
        spark.check("filter_map", layout(&rdd.filter_map(|n| (n > 3).then_some(-n))));
        spark.check("try_map", layout(&rdd.try_map(unless_nine)));
        spark.check("try_filter", layout(&rdd.try_filter(|n| unless_nine(*n).map(|n| n > 0))));
        spark.check("try_flat_map", layout(&rdd.try_flat_map(|n| unless_nine(n).map(|n| [n, n]))));
        let largest = rdd.try_map_partitions(|part| part.max().map(|n| [n]).ok_or("empty"));
        spark.check("try_map_partitions", layout(&largest));
        let running_sum = |sum: &mut i64, n| {
            *sum += n;
            *sum
        };
        spark.check("map_init", layout(&rdd.map_init(|| 0, running_sum)));
        spark.check("key_by", layout(&rdd.key_by(|n| n % 2)));
        spark.check("map_partitions", layout(&rdd.map_partitions(|part| [part.sum::<i64>()])));
        let offset = rdd.map_partitions_with_index(|index, part| part.map(move |n| n + 100 * index as i64));
        spark.check("map_partitions_with_index", layout(&offset));
        spark.check("task_context", layout(&rdd.map(|_| TaskContext::current().unwrap().partition() as i64)));
        spark.check("zip", layout(&rdd.zip(&rdd.map(|n| -n))));
        spark.check("zip_shorter", layout(&rdd.zip(&positive)));
        spark.check("zip_longer", layout(&positive.zip(&rdd)));
        spark.check("zip_other_partitions", layout(&rdd.zip(&spread::<i64>(sc, 7, &[]))));
        spark.check("zip_partitions", layout(&rdd.zip_partitions(&large, |a, b| a.chain(b))));
        spark.check("zip_with_index", layout(&rdd.zip_with_index()));
        spark.check("zip_with_unique_id", layout(&rdd.zip_with_unique_id()));
        for count in [0, 1, 2, 9] {
            spark.check(format!("coalesce/{count}"), layout(&rdd.coalesce(count)));
        }
        spark.check("pipe", layout(&rdd.pipe(["sh", "-c", "cat; echo end"])));
        spark.check("pipe_failing", layout(&rdd.pipe(["sh", "-c", "cat; exit 3"])));
    }
    Ok(())
}

pub(super) fn wide(sc: &Context, spark: &mut Answers) -> Result<()> {
    let hashed = spread(sc, 1, &[0i64, 1, 2, 3, 4, 5]).key_by(|n| *n).partition_by(HashPartitioner::new(3));
    spark.check("hashed_keys", layout(&hashed.keys()));
    let sums = by_remainder(&plain(sc)).reduce_by_key(|a, b| a + b).with_partitions(4);
    let lineage = sums.values().repartition(2).to_debug_string()?;
    let stages = lineage.lines().filter_map(|line| line.get(line.find('(')?..=line.find(')')?));
    spark.check("stages", Ok(stages.map(|stage| Shown(stage.into())).collect::<Vec<_>>()));
    for (input, rdd) in numbers(sc) {
        spark.on(input);
        for count in [0, 1, 7] {
            spark.check(format!("repartition/{count}"), bag(&rdd.repartition(count)));
        }
        spark.check("distinct", bag(&rdd.distinct()));
        spark.check("distinct/4", bag(&rdd.distinct().with_partitions(4)));
        spark.check("group_by", keyed(&rdd.group_by(|n| n % 2).map_values(sorted)));
        let ascending = rdd.sort_by(|n| *n);
        spark.check("sort_by", ascending.collect());
        spark.check("sort_by/descending", rdd.sort_by(|n| Reverse(*n)).collect());
        spark.check("sort_by/composite", rdd.sort_by(|n| (n % 2, -n)).collect());
        spark.check("sort_by/partitions", ascending.num_partitions());
    }
    Ok(())
}

pub(super) fn sets(sc: &Context, spark: &mut Answers) -> Result<()> {
    let other = spread(sc, 4, &[5, 4, 5, 6, 3]);
    spark.check("intersection/2", bag(&plain(sc).intersection(&other).with_partitions(2)));
    spark.check("subtract/2", bag(&plain(sc).subtract(&other).with_partitions(2)));
    for (input, rdd) in numbers(sc) {
        for (sides, a, b) in
            [(format!("{input},other"), &rdd, &other), (format!("other,{input}"), &other, &rdd)]
        {
            spark.on(sides);
            spark.check("union", layout(&a.union(b)));
            spark.check("cartesian", layout(&a.cartesian(b)));
            spark.check("intersection", bag(&a.intersection(b)));
            spark.check("subtract", bag(&a.subtract(b)));
        }
    }
    Ok(())
}

pub(super) fn random(sc: &Context, spark: &mut Answers) -> Result<()> {
    let (few, many) = (plain(sc), sc.range(0..10_000i64).with_partitions(3));
    let thousands = |count: u64| (count + 500) / 1000;
    for fraction in [-0.5, 1.5] {
        spark.check(format!("sample/{fraction}"), few.sample(fraction, 7).count());
    }
    spark.check("sample/seeded", few.sample(0.5, 7).collect());
    spark.check("sample/thousands", many.sample(0.3, 7).count().map(thousands));
    spark.check(
        "sample_with_replacement/thousands",
        many.sample_with_replacement(2.0, 7).count().map(thousands),
    );
    let weighted =
        by_remainder(&many).sample_by_key_with_replacement((0..4).map(|key| (key, key as f64 + 0.5)), 7);
    spark.check("sample_by_key_with_replacement/thousands", weighted.count().map(thousands));
    spark.check("sample_by_key/missing", by_remainder(&few).sample_by_key([(1, 1.0)], 7).count());
    spark.check("random_split/zeros", few.random_split([0.0, 0.0], 7)[0].count());
    spark.check("random_split/negative", few.random_split([-1.0, 2.0], 7)[0].count());
    for (input, rdd) in numbers(sc) {
        spark.on(input);
        for fraction in [0.0, 1.0] {
            spark.check(format!("sample/{fraction:?}"), layout(&rdd.sample(fraction, 7)));
        }
        spark.check("sample_with_replacement/0", layout(&rdd.sample_with_replacement(0.0, 7)));
        let odd = by_remainder(&rdd).sample_by_key((0..4).map(|key| (key, (key % 2) as f64)), 7);
        spark.check("sample_by_key", layout(&odd));
        let none = by_remainder(&rdd).sample_by_key_with_replacement((0..4).map(|key| (key, 0.0)), 7);
        spark.check("sample_by_key_with_replacement/0", layout(&none));
        spark.check("random_split/whole", bag(&sc.union(&rdd.random_split([1.0, 2.0, 3.0], 7))));
        let splits = rdd.random_split([0.0, 1.0], 7);
        spark.check("random_split/0,1", splits.iter().map(layout).collect::<Result<Vec<_>>>());
        spark.check("take_sample/all", rdd.take_sample(50, 7).map(unordered));
        for count in [0, 2, 50] {
            spark.check(format!("take_sample/{count}"), rdd.take_sample(count, 7).map(|taken| taken.len()));
            let taken = rdd.take_sample_with_replacement(count, 7);
            spark.check(format!("take_sample_with_replacement/{count}"), taken.map(|taken| taken.len()));
        }
    }
    Ok(())
}
