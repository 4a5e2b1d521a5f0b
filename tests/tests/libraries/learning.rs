//! Bad data, tuning, files and saved models.

use std::fs;

use firesteel::{Context, ErrorKind, Rdd, Result};
use firesteel_ml::prelude::*;
use firesteel_ml::*;
use firesteel_tests::{Sandbox, assert_fails, files_under, sorted, tests, workspace_root};

use crate::mllib::{documents, labeled, ratings};
use crate::{Test, assert_near, local};

pub(crate) const TESTS: &[Test] = tests![
    nan_ragged_and_empty_data_are_errors_for_every_estimator,
    other_mistakes_are_named,
    degenerate_data_gives_sensible_models,
    the_areas_under_curves_are_exact_with_ties_and_partitions,
    tuning_picks_the_best_and_fits_it_to_all_the_data,
    libsvm_files_are_read_as_people_write_them,
    recommendations_are_the_highest_predictions,
    models_load_as_they_were_saved_and_damage_is_an_error,
    models_of_format_1_load,
];

fn rows(sc: &Context, partitions: usize, rows: &[(&[f64], f64)]) -> Rdd<(Vector, f64)> {
    sc.parallelize(rows.iter().map(|&(features, label)| (Vector::from(features.to_vec()), label)))
        .with_partitions(partitions)
}

fn nan_ragged_and_empty_data_are_errors_for_every_estimator() -> Result<()> {
    let sc = local();
    let fits: [fn(&Rdd<(Vector, f64)>) -> Result<()>; 6] = [
        |data| LinearRegression::new().fit(data).map(drop),
        |data| LogisticRegression::new().fit(data).map(drop),
        |data| NaiveBayes::new().fit(data).map(drop),
        |data| KMeans::new(2).fit(data).map(drop),
        |data| Idf::new().fit(data).map(drop),
        |data| StandardScaler::new().fit(data).map(drop),
    ];
    let cases: [(_, &[&str]); 8] = [
        (
            rows(&sc, 1, &[(&[1.0, 2.0], 0.0), (&[1.0, f64::NAN], 1.0)]),
            &["NaN at the index 1", "learning.rs:"],
        ),
        (sc.parallelize([(Vector::sparse(9, [(4, f64::INFINITY)])?, 1.0)]), &["inf at the index 4"]),
        (rows(&sc, 1, &[(&[1.0, 2.0], 0.0), (&[1.0], 1.0)]), &["length 1, where 2 is expected"]),
        (rows(&sc, 40, &[(&[1.0, 2.0], 0.0), (&[1.0], 1.0)]), &["same length"]),
        (rows(&sc, 2, &[]), &["the data is empty"]),
        (sc.empty(), &["the data is empty"]),
        (rows(&sc, 1, &[(&[], 0.0)]), &["no features"]),
        (rows(&sc, 1, &[(&[1e300], 0.0), (&[-1e300], 1.0)]), &["overflow"]),
    ];
    for (data, phrases) in &cases {
        fits.iter().for_each(|fit| drop(assert_fails(fit(data), phrases)));
    }
    fits[..3]
        .iter()
        .for_each(|fit| drop(assert_fails(fit(&rows(&sc, 1, &[(&[1.0], f64::NAN)])), &["a label is NaN"])));
    assert_fails(Als::new(2).fit(&sc.parallelize([((3, 4), f64::NAN)])), &["item 4 by user 3 is NaN"]);
    assert_fails(Als::new(2).fit(&sc.empty()), &["the data is empty"]);

    let data = labeled(&sc, "two-classes", 0);
    let applied = |vector: Vector| -> Result<[Result<()>; 4]> {
        Ok([
            LinearRegression::new().with_max_iterations(0).fit(&data)?.apply(&vector).map(drop),
            LogisticRegression::new().with_max_iterations(0).fit(&data)?.apply(&vector).map(drop),
            KMeans::new(1).fit(&data)?.apply(&vector).map(drop),
            StandardScaler::new().fit(&data)?.apply(&vector).map(drop),
        ])
    };
    applied([1.0].into())?
        .into_iter()
        .for_each(|outcome| drop(assert_fails(outcome, &["length 1, where 6"])));
    applied([f64::NAN; 6].into())?
        .into_iter()
        .for_each(|outcome| drop(assert_fails(outcome, &["NaN at the index 0"])));
    Ok(())
}

fn other_mistakes_are_named() -> Result<()> {
    let sc = local();
    let with_label = |label| rows(&sc, 1, &[(&[1.0], 0.0), (&[-2.0], label)]);
    for label in [-1.0, 0.5, 10_000.0] {
        assert_fails(
            LogisticRegression::new().fit(&with_label(label)),
            &[&format!("{label} cannot be a class")],
        );
    }
    let data = with_label(1.0);
    assert_fails(NaiveBayes::new().fit(&data), &["a feature is negative"]);
    assert_fails(NaiveBayes::new().with_smoothing(0.0).fit(&data), &["smoothing must be above 0"]);
    assert_fails(
        LinearRegression::new().with_regularization(f64::NAN).fit(&data),
        &["regularization must be"],
    );
    assert_fails(LogisticRegression::new().with_elastic_net(2.0).fit(&data), &["from 0 to 1, not 2"]);
    assert_fails(KMeans::new(0).fit(&data), &["at least 1"]);
    assert_fails(KMeans::new(usize::MAX).fit(&data), &["limit of 2^28"]);
    assert_fails(
        KMeans::starting_at(vec![vec![1.0, 2.0]]).fit(&data),
        &["a starting centre", "length 2, where 1"],
    );
    assert_fails(Als::new(0).fit(&ratings(&sc)), &["rank must be"]);
    assert_fails(HashingTf::new(0).apply(&vec!["a".into()]), &["from 1 to 2^28"]);
    assert_fails(Vector::sparse(3, [(3, 1.0)]), &["no index 3"]);
    assert_fails(Vector::sparse(3, [(1, 1.0), (0, 1.0), (1, 2.0)]), &["two numbers for the index 1"]);
    assert_fails(RegressionMetric::Rmse.evaluate(&sc.parallelize([(f64::NAN, 1.0)])), &["NaN"]);
    assert_fails(RegressionMetric::Mae.evaluate(&sc.empty()), &["the data is empty"]);
    Ok(())
}

fn degenerate_data_gives_sensible_models() -> Result<()> {
    let sc = local();
    let constant = LinearRegression::new().fit(&rows(&sc, 2, &[(&[1.0, 5.0], 3.0), (&[2.0, 5.0], 3.0)]))?;
    assert_eq!((constant.coefficients(), constant.intercept()), (&[0.0, 0.0][..], 3.0));
    assert_eq!(LinearRegression::new().fit(&rows(&sc, 2, &[(&[1.0], -2.0)]))?.apply(&[9.0].into())?, -2.0);
    // Far from zero, as times are.
    let exact = LinearRegression::new().fit(&rows(
        &sc,
        2,
        &[(&[1.7e9], 1.0), (&[1.7e9 + 1.0], 3.0), (&[1.7e9 + 2.0], 5.0)],
    ))?;
    assert!((exact.apply(&[1.7e9 + 3.0].into())? - 7.0).abs() < 1e-4);

    let separable = LogisticRegression::new().fit(&rows(&sc, 2, &[(&[-1.0], 0.0), (&[1.0], 1.0)]))?;
    assert!(
        separable.apply(&[0.5].into())?.probabilities[1] > 0.99 && separable.coefficients()[0][0].is_finite()
    );
    assert_eq!(
        LogisticRegression::new()
            .fit(&rows(&sc, 2, &[(&[-1.0], 1.0), (&[1.0], 1.0)]))?
            .apply(&[0.0].into())?
            .label,
        1.0
    );
    let gap = NaiveBayes::new()
        .fit(&rows(&sc, 1, &[(&[1.0, 0.0], 0.0), (&[0.0, 1.0], 2.0)]))?
        .apply(&[0.0, 5.0].into())?;
    assert_eq!((gap.label, gap.probabilities[1]), (2.0, 0.0));

    let few = sc.range(0..300).map(|n| Vector::from([1.7e12 + f64::from(n.min(2))]));
    let clusters = KMeans::new(5).fit_unlabeled(&few)?;
    assert_eq!(
        (sorted(clusters.centers().concat()), clusters.cost()),
        (vec![1.7e12, 1.7e12 + 1.0, 1.7e12 + 2.0], 0.0)
    );
    let normal = normal_rdd(&sc, 20_000, 1).stats()?;
    assert!(normal.count() == 20_000 && normal.mean().abs() < 0.03 && (normal.stdev() - 1.0).abs() < 0.03);
    Ok(())
}

fn the_areas_under_curves_are_exact_with_ties_and_partitions() -> Result<()> {
    let (sc, mut random) = (local(), fastrand::Rng::with_seed(1));
    let area = |scored: &[(f64, f64)], partitions| {
        let predictions =
            scored.iter().map(|&(score, label)| (Classification::from_scores(vec![0.0, score]), label));
        BinaryMetric::AreaUnderRoc.evaluate(&sc.parallelize(predictions).with_partitions(partitions))
    };
    for partitions in 1..6 {
        let scored: Vec<_> =
            (0..80).map(|_| (f64::from(random.i32(-9..9) * 20), f64::from(random.u8(0..2)))).collect();
        let of = |label| scored.iter().filter(move |pair| pair.1 == label).map(|pair| pair.0);
        let wins: Vec<_> = of(1.0)
            .flat_map(|yes| of(0.0).map(move |no| f64::from(yes.total_cmp(&no) as i8 + 1) / 2.0))
            .collect();
        assert_near(
            "the area",
            &[vec![area(&scored, partitions)?]],
            &[vec![wins.iter().sum::<f64>() / wins.len() as f64]],
            1e-12,
        );
    }
    assert_fails(area(&[(1.0, 1.0)], 1), &["both classes"]);
    assert_fails(area(&[(1.0, 2.0)], 1), &["MulticlassMetric"]);
    Ok(())
}

fn tuning_picks_the_best_and_fits_it_to_all_the_data() -> Result<()> {
    let data = labeled(&local(), "numbers", 0);
    let make =
        |&(weight, l1): &(f64, f64)| LinearRegression::new().with_regularization(weight).with_elastic_net(l1);
    for (tuning, metric) in [
        (Tuning::cross_validation(3), RegressionMetric::Rmse),
        (Tuning::validation_split(0.7), RegressionMetric::R2),
    ] {
        let tuned = tuning.search(&data, grid([50.0, 0.01, 2.0], [1.0]), make, metric)?;
        assert_eq!(
            (tuned.best, tuned.scores.len(), &tuned.model),
            ((0.01, 1.0), 3, &make(&tuned.best).fit(&data)?)
        );
        let on_its_own_data = metric.evaluate(&tuned.model.transform_labeled(&data)?)?;
        assert!(
            on_its_own_data != tuned.scores[1].1 && (on_its_own_data / tuned.scores[1].1 - 1.0).abs() < 0.2
        );
    }
    // Ten rare records are enough for five folds, whatever the seed.
    let rare = data
        .context()
        .range(0..100)
        .map(|n| (Vector::from([f64::from(n)]), f64::from(u8::from(n % 10 == 0))));
    for seed in 0..3 {
        let make = |(): &()| LogisticRegression::new().with_max_iterations(0);
        Tuning::cross_validation(5).with_seed(seed).search(&rare, [()], make, BinaryMetric::AreaUnderRoc)?;
    }
    let search = |tuning: Tuning, candidates: &[(f64, f64)]| {
        tuning.search(&data, candidates.to_vec(), make, RegressionMetric::Rmse)
    };
    assert_fails(search(Tuning::cross_validation(1), &[(0.0, 0.0)]), &["folds must be from 2"]);
    assert_fails(search(Tuning::validation_split(1.0), &[(0.0, 0.0)]), &["between 0 and 1"]);
    assert_fails(search(Tuning::cross_validation(2), &[]), &["candidates must be at least 1"]);
    assert_fails(
        search(Tuning::cross_validation(2), &[(0.0, 0.0), (-1.0, 0.0)]),
        &["candidate 2, fold 1", "regularization"],
    );
    Ok(())
}

fn libsvm_files_are_read_as_people_write_them() -> Result<()> {
    let (sc, sandbox) = (local(), Sandbox::new());
    let read = |text: &str| read_libsvm(&sc, sandbox.write("data", text))?.collect();
    let found = read("\u{feff}# 9:9\n+1 1:0.5  3:-2e1 # 8:8\r\n\n-1\n2.5\tqid:7 2:1 1:4 3:0\n0 1:1 2:2 3:3")?;
    let expected =
        [([0.5, 0.0, -20.0], 1.0), ([0.0; 3], -1.0), ([4.0, 1.0, 0.0], 2.5), ([1.0, 2.0, 3.0], 0.0)];
    assert_eq!(found, expected.map(|(features, label)| (features.into(), label)));
    for (text, phrase) in [
        ("1 0:1", "start at 1"),
        ("1 2:1 2:3", "two numbers for the index 2"),
        ("1,2 1:1", "not a label"),
        ("1 1=2", "not a feature"),
        ("1 1:", "not a feature"),
        ("1 99999999999:1", "limit of 2^28"),
    ] {
        assert_fails(read(text), &[phrase, text, "/data"]);
    }
    assert_fails(
        read_libsvm_with_len(&sc, sandbox.write("data", "1 4:1"), 3).count(),
        &["index 4", "vectors, 3"],
    );
    Ok(())
}

fn recommendations_are_the_highest_predictions() -> Result<()> {
    let sc = local();
    let (ratings, als) = (ratings(&sc), Als::new(3).with_max_iterations(3));
    let model = als.fit(&ratings)?;
    let all = sc.range(0..31).map(|item| ((7, item), item));
    let mut predicted: Vec<_> =
        model.transform_labeled(&all)?.map(|(rating, item)| (item, rating)).collect()?;
    predicted.sort_by(|a, b| b.1.total_cmp(&a.1));
    assert_eq!((predicted.len(), model.recommend(4)?.lookup(7)?.concat()), (30, predicted[..4].to_vec()));
    let rated = ratings.keys().lookup(7)?;
    predicted.retain(|(item, _)| !rated.contains(item));
    assert_eq!(model.recommend_except(99, &ratings.keys())?.lookup(7)?.concat(), predicted);
    assert!(model.recommend(0)?.values().collect()?.concat().is_empty());

    let factors = |model: &AlsModel| {
        model.user_factors().collect().map(|all| {
            Vec::from_iter(sorted(all).into_iter().map(|(_, own)| own.into_iter().map(f64::from).collect()))
        })
    };
    assert_near("other blocks", &factors(&als.with_partitions(7).fit(&ratings)?)?, &factors(&model)?, 1e-5);
    Ok(())
}

type Terms = Pipeline<Pipeline<Tokenizer, HashingTf>, IdfModel>;
type Scaled = Pipeline<StandardScalerModel, LogisticRegressionModel>;
/// One of every kind.
type Models = (Pipeline<Terms, NaiveBayesModel>, Scaled, LinearRegressionModel, KMeansModel, AlsModel);

fn fit_and_save(sc: &Context, dir: &std::path::Path) -> Result<Models> {
    let models: Models = (
        Tokenizer::new()
            .then(HashingTf::new(7))
            .then(Idf::new())
            .then(NaiveBayes::new())
            .fit(&documents(sc))?,
        StandardScaler::new().with_mean(true).then(LogisticRegression::new()).fit(&labeled(
            sc,
            "three-classes",
            0,
        ))?,
        LinearRegression::new().fit(&labeled(sc, "numbers", 0))?,
        KMeans::starting_at(vec![vec![0.0; 3], vec![40.0, 0.0, 1000.0]]).fit(&labeled(sc, "blobs", 0))?,
        Als::new(2)
            .with_partitions(1)
            .fit(&ratings(sc).filter(|((user, item), _)| *user < 3 && *item < 9))?,
    );
    models.0.save(sc, dir.join("bayes"))?;
    models.1.save(sc, dir.join("logistic"))?;
    models.2.save(sc, dir.join("linear"))?;
    models.3.save(sc, dir.join("k-means"))?;
    models.4.save(dir.join("als")).map(|()| models)
}

fn load(sc: &Context, dir: &std::path::Path) -> Result<Models> {
    Ok((
        Transformer::load(sc, dir.join("bayes"))?,
        Transformer::load(sc, dir.join("logistic"))?,
        Transformer::load(sc, dir.join("linear"))?,
        Transformer::load(sc, dir.join("k-means"))?,
        AlsModel::load(sc, dir.join("als"))?,
    ))
}

fn predictions((bayes, logistic, linear, k_means, als): &Models) -> Result<Vec<Vec<f64>>> {
    let features = Vector::from([1.0, 0.0, 60.0, 3.0, 0.0, 0.1]);
    Ok(vec![
        bayes.apply(&"é1 É22 é".into())?.probabilities,
        logistic.apply(&features)?.probabilities,
        vec![linear.apply(&features)?, k_means.apply(&[30.0, 0.0, 1000.0].into())? as f64, k_means.cost()],
        als.recommend(2)?
            .lookup(1)?
            .concat()
            .into_iter()
            .flat_map(|(item, rating)| [item as f64, rating])
            .collect(),
    ])
}

fn models_load_as_they_were_saved_and_damage_is_an_error() -> Result<()> {
    let (sc, dir) = (local(), tempfile::tempdir()?);
    let (saved, loaded) = (fit_and_save(&sc, dir.path())?, load(&sc, dir.path())?);
    assert_eq!((&saved.0, &saved.1, &saved.2, &saved.3), (&loaded.0, &loaded.1, &loaded.2, &loaded.3));
    assert_eq!(predictions(&saved)?, predictions(&loaded)?);
    let linear = dir.path().join("linear");
    assert_fails(saved.2.save(&sc, &linear), &["already exists"]);
    assert_eq!(
        assert_fails(KMeansModel::load(&sc, &linear), &["`linear-regression`, not `k-means`"]).kind(),
        ErrorKind::Usage
    );

    for file in files_under(dir.path()).into_iter().filter(|file| !file.ends_with("_SUCCESS")) {
        let text = fs::read_to_string(&file)?;
        for damaged in [&text[..text.len() - 9], "", &text.replace(":1,\"kind", ":2,\"kind")]
            .into_iter()
            .filter(|it| *it != text)
        {
            fs::write(&file, damaged)?;
            let error = assert_fails(load(&sc, dir.path()), &[]).to_string();
            assert!(
                ["damaged", "of its", "newer Firesteel"].iter().any(|phrase| error.contains(phrase)),
                "{error}"
            );
        }
        fs::write(&file, text)?;
    }
    Ok(())
}

/// The fixture is written only if it is missing, and must then never change.
fn models_of_format_1_load() -> Result<()> {
    let (sc, dir) = (local(), workspace_root().join("tests/tests/libraries/models-1"));
    let answers = dir.join("predictions.json");
    if !dir.exists() {
        let models = fit_and_save(&sc, &dir)?;
        fs::write(answers, serde_json::to_string(&predictions(&models)?).unwrap())?;
        panic!("{} was missing, and has been written: commit it", dir.display());
    }
    let expected: Vec<Vec<f64>> = serde_json::from_slice(&fs::read(answers)?).unwrap();
    assert_near("the predictions", &predictions(&load(&sc, &dir)?)?, &expected, 1e-12);
    Ok(())
}
