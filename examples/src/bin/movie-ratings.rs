//! Answers seven questions about film ratings. DIR holds four UTF-8 files, laid out as in MovieLens 1M:
//!
//! - `ratings.dat`: `user::movie::stars::time`
//! - `users.dat`: `user::gender::age band::occupation::zip`
//! - `movies.dat`: `movie::title::genres`
//! - `occupations.dat`: `occupation::name`
//!
//! The first two questions are about the film MOVIE. Each answer follows a heading that starts with `#`.

use std::cmp::Reverse;
use std::collections::HashMap;

use firesteel::prelude::*;
use firesteel::{Broadcast, Error, Result};
use firesteel_examples::{arguments, movie_fields, number, parse, three_places};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
struct User {
    gender: char,
    age: u8,
    occupation: Text,
}

#[derive(Clone, Serialize, Deserialize)]
struct Rating {
    user: u32,
    movie: u32,
    title: Text,
    stars: u8,
    time: u64,
}

type Names = Broadcast<HashMap<u32, Text>>;

fn main() -> Result<()> {
    firesteel::init();
    let [dir, movie] = arguments(["DIR", "MOVIE"]);
    let movie: u32 = number("MOVIE", &movie);
    let sc = Context::builder().build()?;

    // The small tables are broadcast, so joining with them shuffles nothing.
    let titles = names::<3>(&sc, &format!("{dir}/movies.dat"))?;
    let occupations = names::<2>(&sc, &format!("{dir}/occupations.dat"))?;
    let title = look_up(&titles, "movie", movie)?;
    let ratings = sc.text_file(format!("{dir}/ratings.dat")).try_map_with(titles, read_rating).cache();
    let users = sc.text_file(format!("{dir}/users.dat")).try_map_with(occupations, read_user).cache();
    if users.keys().distinct().count()? != users.count()? {
        return Err(Error::other(format!("{dir}/users.dat repeats an id")));
    }
    let rated = ratings
        .key_by(|rating| rating.user)
        .left_outer_join(&users)
        .try_map(|(id, (rating, user))| {
            user.map(|user| (user, rating)).ok_or_else(|| format!("there is no user {id}"))
        })
        .cache();

    let viewers = rated.filter_with(movie, |movie, (_, rating)| rating.movie == *movie);
    let by_id = viewers.sort_by(|(_, rating)| rating.user).collect()?;
    println!("# Viewers of {title}");
    for (user, rating) in by_id {
        println!("{}\t{}\t{}\t{}", rating.user, user.age, user.gender, user.occupation);
    }
    println!("# Its viewers by gender and age");
    let groups = viewers.map(|(user, _)| ((user.gender, user.age), 1u64)).reduce_by_key(|a, b| a + b);
    for ((gender, age), count) in groups.sort_by_key().collect()? {
        println!("{gender}\t{age}\t{count}");
    }

    best_rated("Best rated", &ratings)?;
    most_rated("Most rated", &ratings)?;
    for gender in ['F', 'M'] {
        let theirs = rated.filter_with(gender, |gender, (user, _)| user.gender == *gender).values();
        best_rated(&format!("Best rated by {gender}"), &theirs)?;
    }
    for age in [18, 25] {
        let theirs = rated.filter_with(age, |age, (user, _)| user.age == *age).values();
        most_rated(&format!("Most rated in age band {age}"), &theirs)?;
    }

    println!("# Latest, and then highest");
    for rating in ratings.sort_by(|rating| Reverse((rating.time, rating.stars))).take(10)? {
        println!("{}\t{}\t{}\t{}", rating.time, rating.stars, rating.user, rating.title);
    }
    Ok(())
}

fn best_rated(heading: &str, ratings: &Rdd<Rating>) -> Result<()> {
    println!("# {heading}");
    let means = totals(ratings).map_values(|(stars, count)| stars as f64 / count as f64);
    for ((_, title), mean) in means.top_by_key(10, |((movie, _), mean)| (*mean, Reverse(*movie)))? {
        println!("{title}\t{}", three_places(mean));
    }
    Ok(())
}

fn most_rated(heading: &str, ratings: &Rdd<Rating>) -> Result<()> {
    println!("# {heading}");
    let counts = totals(ratings).map_values(|(_, count)| count);
    for ((_, title), count) in counts.top_by_key(10, |((movie, _), count)| (*count, Reverse(*movie)))? {
        println!("{title}\t{count}");
    }
    Ok(())
}

/// The stars and the number of ratings of each film.
fn totals(ratings: &Rdd<Rating>) -> Rdd<((u32, Text), (u64, u64))> {
    ratings
        .map_ref(|rating| ((rating.movie, rating.title.clone()), (rating.stars.into(), 1)))
        .reduce_by_key(|a, b| (a.0 + b.0, a.1 + b.1))
}

fn read_rating(titles: &Names, line: Text) -> Result<Rating> {
    let [user, movie, stars, time] = movie_fields(&line)?;
    let movie = parse(movie)?;
    let title = look_up(titles, "movie", movie)?;
    Ok(Rating { user: parse(user)?, movie, title, stars: parse(stars)?, time: parse(time)? })
}

fn read_user(occupations: &Names, line: Text) -> Result<(u32, User)> {
    let [id, gender, age, occupation, _zip] = movie_fields(&line)?;
    let occupation = look_up(occupations, "occupation", parse(occupation)?)?;
    Ok((parse(id)?, User { gender: parse(gender)?, age: parse(age)?, occupation }))
}

/// A table of `N` columns, of which the first two are an id and a name.
fn names<const N: usize>(sc: &Context, path: &str) -> Result<Names> {
    let rows = sc.text_file(path).try_map(|line| -> Result<(u32, Text)> {
        let row: [&str; N] = movie_fields(&line)?;
        Ok((parse(row[0])?, row[1].into()))
    });
    let names = rows.collect_as_map()?;
    if names.len() as u64 != rows.count()? {
        return Err(Error::other(format!("{path} repeats an id")));
    }
    sc.broadcast(names)
}

fn look_up(names: &Names, what: &str, id: u32) -> Result<Text> {
    names.get(&id).cloned().ok_or_else(|| Error::other(format!("there is no {what} {id}")))
}
