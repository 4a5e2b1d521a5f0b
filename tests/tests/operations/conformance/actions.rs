//! Actions, and everything that has to cope with NaN and infinities.

use std::cmp::Reverse;

use firesteel::{Context, Result, Stats};

use super::{Answers, Shown, numbers, spread, unordered};

const NAN: f64 = f64::NAN;
const INF: f64 = f64::INFINITY;

pub(super) fn actions(sc: &Context, spark: &mut Answers) -> Result<()> {
    for (input, rdd) in numbers(sc).into_iter().chain([("many", sc.range(0..20).with_partitions(10))]) {
        spark.on(input);
        spark.check("collect", rdd.collect());
        spark.check("to_local_iter", rdd.to_local_iter().collect::<Result<Vec<_>>>());
        spark.check("count", rdd.count());
        spark.check("is_empty", rdd.is_empty());
        spark.check("first", rdd.first());
        spark.check("min", rdd.min());
        spark.check("max", rdd.max());
        spark.check("reduce", rdd.reduce(|a, b| a + b));
        spark.check("tree_reduce", rdd.tree_reduce(|a, b| a + b));
        spark.check("sum", rdd.sum());
        for zero in [0i64, 1000] {
            let (add, merge) = (|sum: i64, n: &i64| sum + n * n, |a: i64, b: i64| a + b);
            spark.check(format!("fold/{zero}"), rdd.fold(zero, merge));
            spark.check(format!("aggregate/{zero}"), rdd.aggregate(zero, add, merge));
            spark.check(format!("tree_aggregate/{zero}"), rdd.tree_aggregate(zero, add, merge));
        }
        for count in [0, 2, 50] {
            spark.check(format!("take/{count}"), rdd.take(count));
            spark.check(format!("take_ordered/{count}"), rdd.take_ordered(count));
            spark.check(format!("top/{count}"), rdd.top(count));
        }
        spark.check("take_ordered_by_key", rdd.take_ordered_by_key(3, |n| (n % 3, *n)));
        spark.check("top_by_key", rdd.top_by_key(3, |n| (n % 3, *n)));
        spark.check("count_by_value", rdd.count_by_value().map(unordered));
        spark.check("count_approx_distinct", rdd.count_approx_distinct(0.01));
    }
    Ok(())
}

pub(super) fn floats(sc: &Context, spark: &mut Answers) -> Result<()> {
    spark.check("sort_by/zeros", spread(sc, 1, &[0.0f64, -0.0]).sort_by(|n| *n).collect());
    for (input, rdd) in [
        ("none", sc.empty::<f64>()),
        ("empty", spread(sc, 2, &[])),
        ("one", spread(sc, 3, &[2.5])),
        ("equal", spread(sc, 2, &[2.0, 2.0, 2.0])),
        ("plain", spread(sc, 3, &[1.0, 4.0, -2.0, 2.5, 10.0, 0.0, 7.0])),
        ("nan", spread(sc, 2, &[1.0, NAN, -3.0, 2.0])),
        ("infinity", spread(sc, 1, &[1.0, 2.0, INF])),
        ("infinities", spread(sc, 2, &[INF, 1.0, -INF, 2.0])),
    ] {
        spark.on(input);
        spark.check("sum", rdd.sum());
        spark.check("stats", rdd.stats().map(rounded));
        for buckets in [0, 1, 4] {
            let histogram = rdd.histogram(buckets);
            spark.check(format!("histogram/{buckets}"), histogram.map(|found| (found.edges, found.counts)));
        }
        for (name, edges) in [
            ("uneven", vec![0.0, 1.0, 2.5, 10.0]),
            ("infinite", vec![-INF, 2.0, INF]),
            ("one_edge", vec![1.0]),
        ] {
            spark.check(
                format!("histogram_between/{name}"),
                rdd.histogram_between(edges).map(|found| found.counts),
            );
        }
        spark.check("sort_by", rdd.sort_by(|n| *n).collect());
        spark.check("sort_by/descending", rdd.sort_by(|n| Reverse(*n)).collect());
        spark.check("top", rdd.top(2));
        spark.check("take_ordered", rdd.take_ordered(2));
        if !rdd.is_empty()? {
            spark.check("min_max", Ok((rdd.min()?, rdd.max()?)));
        }
    }
    Ok(())
}

/// The last digits depend on the order of the arithmetic.
fn rounded(s: Stats) -> (u64, [Shown; 8]) {
    let figures =
        [s.mean(), s.sum(), s.min(), s.max(), s.variance(), s.sample_variance(), s.stdev(), s.sample_stdev()];
    (s.count(), figures.map(|figure| Shown(format!("{figure:.6}"))))
}
