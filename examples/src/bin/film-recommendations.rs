//! Recommends ten films to USER that they have not rated. DIR holds two UTF-8 files, laid out as in MovieLens 1M:
//! `ratings.dat` with `user::movie::stars::time`, and `movies.dat` with `movie::title::genres`.

use firesteel::prelude::*;
use firesteel::{Error, Result};
use firesteel_examples::{arguments, movie_fields, number, parse, three_places};
use firesteel_ml::{Als, RegressionMetric, Tuning, grid};

fn main() -> Result<()> {
    firesteel::init();
    let [dir, user] = arguments(["DIR", "USER"]);
    let user: i64 = number("USER", &user);
    let sc = Context::builder().build()?;

    let lines = |name| sc.text_file(format!("{dir}/{name}")).filter(|line| !line.trim().is_empty());
    let ratings = lines("ratings.dat").try_map(|line| -> Result<((i64, i64), f64)> {
        let [user, movie, stars, _] = movie_fields(&line)?;
        Ok(((parse(user)?, parse(movie)?), parse(stars)?))
    });
    let titles = lines("movies.dat").try_map(|line| -> Result<(i64, Text)> {
        let [movie, title, _] = movie_fields(&line)?;
        Ok((parse(movie)?, title.into()))
    });
    let (titles, rated) =
        (titles.collect_as_map()?, ratings.keys().filter_with(user, |user, (rater, _)| rater == user));
    if rated.is_empty()? {
        return Err(Error::other(format!(
            "user {user} has rated no film, so nothing is known of their taste"
        )));
    }

    let als = |&(rank, penalty): &(usize, f64)| Als::new(rank).with_regularization(penalty);
    let tuned = Tuning::validation_split(0.8).search(
        &ratings,
        grid([4, 12], [0.05, 0.2]),
        als,
        RegressionMetric::Rmse,
    )?;
    println!("# Rank, regularization and the error on held-out ratings");
    for (options @ (rank, penalty), error) in &tuned.scores {
        println!(
            "{rank}\t{penalty}\t{}{}",
            three_places(*error),
            if *options == tuned.best { "\tbest" } else { "" }
        );
    }

    println!("# For user {user}");
    for (movie, stars) in tuned.model.recommend_except(10, &rated)?.lookup(user)?.concat() {
        println!("{movie}\t{}\t{}", three_places(stars), titles.get(&movie).map_or("", |title| title));
    }
    Ok(())
}
