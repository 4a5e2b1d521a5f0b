//! The benchmark's jobs for the graph and machine-learning crates: `library-job KIND IN`. Their twins are in
//! `tests/peers/Jobs.scala`.
//!
//! Each prints the seconds that loading and caching its data took, those of the algorithm, and its answer.

use std::time::Instant;

use firesteel::prelude::*;
use firesteel::{Error, Result};
use firesteel_graph::{Graph, PageRank};
use firesteel_ml::prelude::*;
use firesteel_ml::{Als, KMeans, LogisticRegression, RegressionMetric};

fn timed<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
    let (started, result) = (Instant::now(), work()?);
    print!("{} ", started.elapsed().as_secs_f64());
    Ok(result)
}

fn loaded<T: firesteel::Data>(data: &Rdd<T>) -> Result<Rdd<T>> {
    timed(|| data.persist(StorageLevel::MEMORY_AND_DISK).count().map(|_| data.clone()))
}

fn numbers(line: &str) -> Result<Vec<f64>> {
    let mut numbers = Vec::with_capacity(1 + line.bytes().filter(|&byte| byte == b' ').count());
    line.split_ascii_whitespace().try_for_each(|field| field.parse().map(|number| numbers.push(number)))?;
    Ok(numbers)
}

fn main() -> Result<()> {
    firesteel::init();
    let [_, kind, input] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err(Error::other(
            "usage: library-job page-rank|components|triangles|logistic|k-means|als IN",
        ));
    };
    let sc = Context::builder().build()?;
    let graph =
        || timed(|| Graph::edge_list_file(&sc, input).and_then(|graph| graph.num_vertices().map(|_| graph)));
    let lines = sc.text_file(input);
    let answer = match &**kind {
        "page-rank" => {
            let graph = graph()?;
            timed(|| graph.page_rank(PageRank::rounds(10))?.vertices().map(|(_, rank)| rank * rank).sum())?
        }
        "components" => {
            let graph = graph()?;
            timed(|| graph.connected_components()?.vertices().filter(|(id, lowest)| id == lowest).count())?
                as f64
        }
        "triangles" => {
            let graph = graph()?;
            timed(|| graph.triangle_count().vertices().values().sum())? as f64 / 3.0
        }
        "logistic" => {
            let rows = lines.try_map(|line| {
                numbers(&line).map(|mut row| (row.pop().unwrap_or_default(), Vector::from(row)))
            });
            let rows = loaded(&rows.map(|(label, features)| (features, label)))?;
            timed(|| LogisticRegression::new().with_regularization(0.001).with_elastic_net(0.5).fit(&rows))?
                .objective()
        }
        "k-means" => {
            let points = loaded(&lines.try_map(|line| numbers(&line).map(Vector::from)))?;
            let model = timed(|| KMeans::new(32).with_max_iterations(10).fit_unlabeled(&points))?;
            model.cost()
        }
        _ => {
            let ratings = loaded(&lines.try_map(|line| -> Result<_> {
                let [user, item, stars] = line.fields(' ')?;
                Ok(((user.parse()?, item.parse()?), stars.parse()?))
            }))?;
            let model = timed(|| Als::new(10).with_regularization(0.05).fit(&ratings))?;
            RegressionMetric::Rmse
                .evaluate(&model.transform_labeled(&ratings.filter(|((user, _), _)| user % 20 == 0))?)?
        }
    };
    println!("{answer}");
    Ok(())
}
