//! Learns to tell two kinds of text apart, from lines `id<TAB>text<TAB>label` in TRAINING, where a label is 0 or 1. It
//! tries six sets of options on two folds, and saves the best pipeline in the directory MODEL. Then it loads that, and
//! prints a label and the probability of 1 for each line `id<TAB>text` of TEST.

use firesteel::prelude::*;
use firesteel_examples::{arguments, parse, three_places};
use firesteel_ml::prelude::*;
use firesteel_ml::{
    BinaryMetric, HashingTf, LogisticRegression, LogisticRegressionModel, Pipeline, Tokenizer, Tuning, grid,
};

type Classifier = Pipeline<Pipeline<Tokenizer, HashingTf>, LogisticRegressionModel>;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [training, test, model] = arguments(["TRAINING", "TEST", "MODEL"]);
    let sc = Context::builder().build()?;
    let lines = |path| sc.text_file(path).filter(|line| !line.trim().is_empty());

    let training = lines(training).try_map(|line| -> firesteel::Result<(Text, f64)> {
        let [_, text, label] = line.fields('\t')?;
        Ok((text.into(), parse(label)?))
    });
    let pipeline = |&(features, penalty): &(usize, f64)| {
        Tokenizer::new()
            .then(HashingTf::new(features))
            .then(LogisticRegression::new().with_regularization(penalty))
    };
    let candidates = grid([10, 100, 1000], [0.1, 0.01]);
    let tuned =
        Tuning::cross_validation(2).search(&training, candidates, pipeline, BinaryMetric::AreaUnderRoc)?;
    println!("# Features, regularization and the area under ROC");
    for (options @ (features, penalty), area) in &tuned.scores {
        println!(
            "{features}\t{penalty}\t{}{}",
            three_places(*area),
            if *options == tuned.best { "\tbest" } else { "" }
        );
    }
    tuned.model.save(&sc, Output::new(&model).with_overwrite())?;

    let test =
        lines(test).try_map(|line| line.fields('\t').map(|[id, text]| (Text::from(text), Text::from(id))));
    println!("# Predictions");
    for (predicted, id) in Classifier::load(&sc, model)?.transform_labeled(&test)?.collect()? {
        println!("{id}\t{}\t{}", predicted.label, three_places(predicted.probabilities[1]));
    }
    Ok(())
}
