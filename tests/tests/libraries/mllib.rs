//! The learning algorithms beside MLlib's.

use firesteel::{Context, Rdd, Result, Text};
use firesteel_ml::prelude::*;
use firesteel_ml::*;
use firesteel_tests::{Cluster, sorted, tests};

use crate::{Table, Test, assert_near, builder, local, recorded};

pub(crate) const TESTS: &[Test] = tests![
    linear_regression_has_mllibs_coefficients,
    logistic_regression_has_mllibs_coefficients,
    text_features_and_naive_bayes_are_mllibs,
    k_means_and_als_find_mllibs_solutions_on_a_cluster,
];

const OBJECTIVES: f64 = 1e-9;
const COEFFICIENTS: f64 = 1e-4;

/// `padding` more features, which are all zero, make the blocks sparse.
pub(crate) fn labeled(sc: &Context, name: &str, padding: usize) -> Rdd<(Vector, f64)> {
    let rows = recorded(name).into_iter().map(|row| match padding {
        0 => (Vector::from(row[1..].to_vec()), row[0]),
        _ => (Vector::sparse(row.len() - 1 + padding, row[1..].iter().copied().enumerate()).unwrap(), row[0]),
    });
    sc.parallelize(rows).with_partitions(3)
}

fn penalties() -> impl Iterator<Item = (usize, f64, f64, bool)> {
    recorded("penalties").into_iter().enumerate().map(|(n, row)| (n, row[0], row[1], row[2] > 0.0))
}

#[track_caller]
fn assert_fit(name: &str, objective: f64, intercepts: &[f64], coefficients: &[Vec<f64>]) {
    let expected = recorded(name);
    assert_near(name, &[vec![objective]], &expected[..1], OBJECTIVES);
    let found: Table =
        [intercepts.to_vec()].into_iter().chain(coefficients.iter().map(|row| row[..6].to_vec())).collect();
    assert_near(name, &found, &expected[1..], COEFFICIENTS);
    let zeros = |rows: &[Vec<f64>]| rows.concat().into_iter().map(|number| number == 0.0).collect::<Vec<_>>();
    assert_eq!(zeros(&found[1..]), zeros(&expected[2..]), "the zeros of {name}");
}

fn linear_regression_has_mllibs_coefficients() -> Result<()> {
    let sc = local();
    for (n, weight, l1, intercept) in penalties() {
        let data = labeled(&sc, "numbers", n % 2 * 20);
        let stage = LinearRegression::new()
            .with_regularization(weight)
            .with_elastic_net(l1)
            .with_intercept(intercept);
        let model = stage.with_tolerance(1e-10).with_max_iterations(1000).fit(&data)?;
        assert_fit(
            &format!("linear-{n}"),
            model.objective(),
            &[model.intercept()],
            &[model.coefficients().to_vec()],
        );
        if n == 1 {
            use RegressionMetric::{Mae, Mse, R2, Rmse};
            let metrics = [Rmse, Mse, Mae, R2]
                .map(|metric| metric.evaluate(&model.transform_labeled(&data).unwrap()).unwrap());
            assert_near("the metrics", &[metrics.to_vec()], &recorded("regression-metrics"), 1e-6);
        }
    }
    for padding in [0, 20] {
        let data = labeled(&sc, "numbers", padding);
        let scaled = StandardScaler::new().with_mean(true).fit(&data)?.transform(&data.keys())?.take(3)?;
        assert_near(
            "scaled",
            &Vec::from_iter(scaled.iter().map(|row| row.to_vec()[..6].to_vec())),
            &recorded("scaled"),
            1e-12,
        );
    }
    Ok(())
}

fn logistic_regression_has_mllibs_coefficients() -> Result<()> {
    let sc = local();
    for (n, weight, l1, intercept) in penalties() {
        for (name, data) in [("binary", "two-classes"), ("multinomial", "three-classes")] {
            let data = labeled(&sc, data, n % 2 * 20);
            let stage = LogisticRegression::new()
                .with_regularization(weight)
                .with_elastic_net(l1)
                .with_intercept(intercept);
            let model = stage.with_tolerance(1e-10).with_max_iterations(1000).fit(&data)?;
            assert_fit(&format!("{name}-{n}"), model.objective(), model.intercepts(), model.coefficients());
            let predictions = model.transform_labeled(&data)?;
            use MulticlassMetric::{Accuracy, F1, WeightedPrecision};
            let metrics: Result<Vec<_>> = match (n, name) {
                (1, "binary") => [BinaryMetric::AreaUnderRoc, BinaryMetric::AreaUnderPr]
                    .iter()
                    .map(|it| it.evaluate(&predictions))
                    .collect(),
                (1, _) => {
                    [Accuracy, F1, WeightedPrecision].iter().map(|it| it.evaluate(&predictions)).collect()
                }
                _ => continue,
            };
            assert_near("the metrics", &[metrics?], &recorded(&format!("{name}-metrics")), 1e-12);
        }
    }
    Ok(())
}

pub(crate) fn documents(sc: &Context) -> Rdd<(Text, f64)> {
    let term = |&n: &f64| format!("É{}", n.to_string().repeat(n as usize % 5));
    let text = |terms: &[f64]| Text::from(terms.iter().map(term).collect::<Vec<_>>().join(" \t"));
    sc.parallelize(recorded("documents").into_iter().map(|row| (text(&row[1..]), row[0])))
}

fn text_features_and_naive_bayes_are_mllibs() -> Result<()> {
    let documents = documents(&local());
    let features = Tokenizer::new().then(HashingTf::new(37)).then(Idf::new().with_min_documents(3));
    let model = features.then(NaiveBayes::new().with_smoothing(0.5)).fit(&documents)?;
    assert_near("idf", &[model.first.last.weights().to_vec()], &recorded("idf"), 1e-12);
    let probabilities =
        model.transform(&documents.keys())?.map(|predicted| predicted.probabilities).collect()?;
    assert_near("bayes", &probabilities, &recorded("bayes"), 1e-12);
    Ok(())
}

pub(crate) fn ratings(sc: &Context) -> Rdd<((i64, i64), f64)> {
    sc.parallelize(recorded("ratings").into_iter().map(|row| ((row[0] as i64, row[1] as i64), row[2])))
        .with_partitions(3)
}

fn k_means_and_als_find_mllibs_solutions_on_a_cluster() -> Result<()> {
    let cluster = Cluster::builder().start();
    let sc = builder().master(cluster.url()).build()?;
    for seed in 0..4 {
        let model = KMeans::new(5).with_seed(seed).fit(&labeled(&sc, "blobs", seed as usize % 2 * 20))?;
        let centers = sorted(model.centers().iter().map(|center| center[..3].to_vec()).collect());
        assert_near("k-means", &[vec![vec![model.cost()]], centers].concat(), &recorded("k-means"), 1e-9);
    }

    // The two start from different random factors, and both converge slowly.
    sc.set_checkpoint_dir(cluster.path("checkpoints"));
    let ratings = ratings(&sc);
    let model = Als::new(2).with_regularization(0.05).with_max_iterations(40).fit(&ratings)?;
    let predicted = model
        .transform_labeled(&ratings.keys().map(|pair| (pair, pair)))?
        .map(|(rating, pair)| (pair, rating));
    assert_near(
        "als",
        &[sorted(predicted.collect()?).into_iter().map(|(_, rating)| rating).collect()],
        &recorded("als"),
        0.01,
    );
    Ok(())
}
