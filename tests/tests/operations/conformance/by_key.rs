//! Operations on pairs, and what becomes of their partitioner.

use firesteel::{Context, HashPartitioner, Result};

use super::{
    Answers, Modulo, Pairs, by_remainder, has_partitioner, keyed, layout, numbers, plain, spread, unordered,
};
use crate::sorted;

fn placed(sc: &Context) -> Pairs {
    by_remainder(&plain(sc)).partition_by(Modulo(2))
}

fn pairs(sc: &Context) -> Vec<(&'static str, Pairs)> {
    numbers(sc).iter().map(|(name, rdd)| (*name, by_remainder(rdd))).chain([("placed", placed(sc))]).collect()
}

pub(super) fn by_key(sc: &Context, spark: &mut Answers) -> Result<()> {
    for (input, rdd) in pairs(sc) {
        spark.on(input);
        spark.check("keys", layout(&rdd.keys()));
        spark.check("values", layout(&rdd.values()));
        spark.check("map_values", keyed(&rdd.map_values(|n| -n)));
        spark.check("flat_map_values", keyed(&rdd.flat_map_values(|n| 0..n % 3)));
        let sums = rdd.reduce_by_key(|a, b| a + b);
        spark.check("reduce_by_key", keyed(&sums));
        spark.check("reduce_by_key/7", keyed(&sums.with_partitions(7)));
        spark.check("reduce_by_key/modulo", layout(&sums.with_partitioner(Modulo(4))));
        for zero in [0i64, 100] {
            spark.check(format!("fold_by_key/{zero}"), keyed(&rdd.fold_by_key(zero, |a, b| a + b)));
            let squares = rdd.aggregate_by_key(zero, |sum, n| sum + n * n, |a, b| a + b);
            spark.check(format!("aggregate_by_key/{zero}"), keyed(&squares));
        }
        spark.check("combine_by_key", keyed(&rdd.combine_by_key(|n| n + 100, |c, n| c + n, |a, b| a + b)));
        spark.check("group_by_key", keyed(&rdd.group_by_key().map_values(sorted)));
        spark.check("sort_by_key", rdd.sort_by_key().keys().collect());
        spark.check("sort_by_key/2", keyed(&rdd.sort_by_key().with_partitions(2)));
        spark.check("partition_by/hash", keyed(&rdd.partition_by(HashPartitioner::new(4))));
        spark.check("partition_by/range", keyed(&rdd.partition_by(rdd.range_partitioner(2)?)));
        spark.check("partition_by/modulo", layout(&rdd.partition_by(Modulo(3))));
        let runs = rdd.repartition_and_sort_within_partitions(Modulo(2));
        spark.check("repartition_and_sort_within_partitions", layout(&runs.keys()));
        for key in [1i64, 77] {
            spark.check(format!("lookup/{key}"), rdd.lookup(key));
        }
        spark.check("count_by_key", rdd.count_by_key().map(unordered));
        spark.check("collect_as_map", rdd.collect_as_map().map(unordered));
    }
    Ok(())
}

pub(super) fn joins(sc: &Context, spark: &mut Answers) -> Result<()> {
    let other: Pairs = spread(sc, 4, &[(1, 10), (3, 30), (1, 11), (9, 90), (1, 10), (9, 91)]);
    let mut check = |sides: String, a: &Pairs, b: &Pairs| {
        spark.on(sides);
        spark.check("join", keyed(&a.join(b)));
        spark.check("left_outer_join", keyed(&a.left_outer_join(b)));
        spark.check("right_outer_join", keyed(&a.right_outer_join(b)));
        spark.check("full_outer_join", keyed(&a.full_outer_join(b)));
        spark.check("cogroup", keyed(&a.cogroup(b).map_values(|(v, w)| (sorted(v), sorted(w)))));
        spark.check("subtract_by_key", keyed(&a.subtract_by_key(b)));
    };
    for (input, rdd) in pairs(sc) {
        check(format!("{input},other"), &rdd, &other);
        check(format!("other,{input}"), &other, &rdd);
    }
    check("none,none".into(), &sc.empty(), &sc.empty());
    Ok(())
}

pub(super) fn partitioners(sc: &Context, spark: &mut Answers) -> Result<()> {
    let rdd = placed(sc);
    let in_three = rdd.partition_by(Modulo(3));
    let joined = |other: &Pairs| rdd.join(other).map_values(|(value, _)| value);
    let [split, _] = rdd.random_split([1.0, 1.0], 1);
    for (name, result) in [
        ("map", rdd.map(|pair| pair)),
        ("filter", rdd.filter(|(_, n)| *n > 3)),
        ("flat_map", rdd.flat_map(Some)),
        ("map_partitions", rdd.map_partitions(|part| part)),
        ("sample", rdd.sample(0.5, 1)),
        ("sample_with_replacement", rdd.sample_with_replacement(0.5, 1)),
        ("sample_by_key", rdd.sample_by_key((0..4).map(|key| (key, 0.5)), 1)),
        ("random_split", split),
        ("coalesce", rdd.coalesce(1)),
        ("repartition", rdd.repartition(2)),
        ("distinct", rdd.distinct()),
        ("subtract", rdd.subtract(&rdd)),
        ("intersection", rdd.intersection(&rdd)),
        ("sort_by", rdd.sort_by(|(_, n)| *n)),
        ("union/same", rdd.union(&rdd)),
        ("union/different", rdd.union(&in_three)),
        ("union/none", rdd.union(&sc.empty())),
        ("join/larger_partitioner", joined(&in_three)),
        ("join/19", joined(&spread(sc, 19, &[]))),
        ("join/20", joined(&spread(sc, 20, &[]))),
        ("join/21", joined(&spread(sc, 21, &[]))),
        ("cache", rdd.filter(|_| true).cache()),
    ] {
        spark.check(name, Ok((has_partitioner(&result)?, result.num_partitions()?)));
    }
    spark.check("union/none/layout", layout(&sc.empty().union(&rdd).values()));
    spark.check("union/layout", layout(&rdd.union(&rdd.map_values(|n| -n)).values()));
    Ok(())
}
