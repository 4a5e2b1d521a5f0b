//! Every example, submitted to a real cluster, against answers that are worked out here.
#![cfg(test)]

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fs;

use fastrand::Rng;
use firesteel_tests::{Cluster, Outcome, Sandbox, binary, files_under};

fn cluster() -> Cluster {
    Cluster::builder().start()
}

/// `job` is an example's name and its arguments.
fn submit(cluster: &Cluster, job: &str) -> Outcome {
    let mut words = job.split(' ');
    cluster.run(cluster.submit().arg(binary(words.next().unwrap())).args(words))
}

#[track_caller]
fn answer(cluster: &Cluster, job: &str) -> String {
    submit(cluster, job).succeeded().stdout
}

fn lines<T>(rows: impl IntoIterator<Item = T>, line: impl FnMut(T) -> String) -> String {
    rows.into_iter().map(line).map(|line| line + "\n").collect()
}

fn rows<T>(count: usize, mut row: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    let mut random = Rng::with_seed(count as u64);
    (0..count).map(|_| row(&mut random)).collect()
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

fn grouped<K: Ord, V>(pairs: impl IntoIterator<Item = (K, V)>) -> BTreeMap<K, Vec<V>> {
    let mut groups = BTreeMap::<K, Vec<V>>::new();
    pairs.into_iter().for_each(|(key, value)| groups.entry(key).or_default().push(value));
    groups
}

/// The mean to three places, with halves rounded up.
fn mean(numbers: &[u64]) -> String {
    let count = numbers.len() as u64;
    let thousandths = (2000 * numbers.iter().sum::<u64>() + count) / (2 * count);
    format!("{}.{:03}", thousandths / 1000, thousandths % 1000)
}

/// The parts in `out`, as one text.
fn saved(sandbox: &Sandbox) -> String {
    let files = files_under(&sandbox.path("out"));
    assert_eq!(files.len(), 3, "a part for each core, and _SUCCESS");
    files.iter().map(|file| fs::read_to_string(file).unwrap()).collect()
}

#[test]
fn word_count() {
    let (cluster, words) = (cluster(), rows(3000, |random| format!("é{}", random.u32(..200))));
    cluster.write("in", lines(words.chunks(7), |words| words.join("  ")));
    answer(&cluster, "word-count in out");
    let mut counts: Vec<_> = saved(&cluster).lines().map(str::to_owned).collect();
    counts.sort();
    let expected = grouped(words.iter().map(|word| (word, ())));
    assert_eq!(lines(counts, |line| line), lines(expected, |(word, all)| format!("{word}\t{}", all.len())));
}

#[test]
fn tiny_tasks() {
    assert_eq!(answer(&cluster(), "tiny-tasks 3 20"), "60\n");
}

#[test]
fn sort_lines_is_stable_and_counts_characters() {
    let cluster = cluster();
    let mut records: Vec<String> =
        rows(5000, |random| (0..random.usize(..30)).map(|_| pick(random, &['a', '語'])).collect());
    cluster.write("in", lines(&records, String::clone));
    answer(&cluster, "sort-lines in out");
    records.sort_by_cached_key(|line| line.chars().take(10).collect::<Vec<_>>());
    assert_eq!(saved(&cluster), lines(&records, String::clone));
}

#[test]
fn people_stats() {
    let (cluster, people) = (cluster(), rows(300, |random| (pick(random, &['F', 'M']), random.u32(50..250))));
    cluster.write("in", lines(&people, |(gender, height)| format!("7 {gender} {height}")));
    let expected = lines(grouped(people), |(gender, mut heights)| {
        heights.sort();
        format!("{gender}\t{}\t{}\t{}", heights.len(), heights[0], heights[heights.len() - 1])
    });
    assert_eq!(answer(&cluster, "people-stats in"), expected);
}

#[test]
fn region_revenue_leaves_out_orders_of_unknown_users() {
    let (cluster, regions) = (cluster(), rows(100, |random| random.u32(..5)));
    let orders = rows(2000, |random| (random.usize(..120), random.u64(..1 << 40)));
    cluster.write("users", lines(0..100, |id| format!("{id} F 30 2015-3-7 ROLE1 REG{}", regions[id])));
    cluster.write("orders", lines(&orders, |(user, price)| format!("1 2015-3-7 4 {price} {user}")));
    let prices = grouped(orders.iter().filter_map(|&(user, price)| Some((regions.get(user)?, price))));
    let expected = lines(prices, |(region, prices)| format!("REG{region}\t{}", prices.iter().sum::<u64>()));
    assert_eq!(answer(&cluster, "region-revenue users orders"), expected);
}

#[test]
fn page_rank() {
    let (cluster, edges) = (cluster(), rows(400, |random| (random.u32(..60), random.u32(10..70))));
    cluster.write("in", lines(&edges, |(from, to)| format!("{from} {to}")));
    let links = grouped(edges.iter().copied());
    let mut ranks: BTreeMap<u32, f64> = links.keys().map(|&page| (page, 1.0)).collect();
    for _ in 0..3 {
        let share = |&(from, to): &(u32, u32)| Some((to, ranks.get(&from)? / links[&from].len() as f64));
        let shares = grouped(edges.iter().filter_map(share));
        ranks = shares.into_iter().map(|(page, all)| (page, 0.15 + 0.85 * all.iter().sum::<f64>())).collect();
    }
    let mut ranks = Vec::from_iter(ranks);
    ranks.sort_by(|a, b| b.1.total_cmp(&a.1));
    let expected = lines(&ranks[..10], |(page, rank)| format!("{page}\t{rank:.3}"));
    assert_eq!(answer(&cluster, "page-rank in 3"), expected);

    let tied = lines(links.keys().rev().take(10), |page| format!("{page}\t1.000"));
    assert_eq!(answer(&cluster, "page-rank in 0"), tied);
}

#[test]
fn k_means() {
    let (cluster, mut points) = (cluster(), rows(500, |random| [random.u64(..100), random.u64(..100)]));
    // The second centre starts with no point, since the first is as near.
    points[1] = points[0];
    cluster.write("in", lines(&points, |[x, y]| format!("{x} {y}")));
    let mut members: Vec<Vec<[u64; 2]>> = points[..4].iter().map(|&point| vec![point]).collect();
    let along = |points: &[[u64; 2]], axis: usize| points.iter().map(|point| point[axis]).collect::<Vec<_>>();
    for _ in 0..3 {
        let centre = |of: &Vec<_>| [0, 1].map(|n| along(of, n).iter().sum::<u64>() as f64 / of.len() as f64);
        let centres: Vec<_> = members.iter().map(centre).collect();
        let nearest = |[x, y]: [u64; 2]| {
            let distance = |n: usize| (x as f64 - centres[n][0]).powi(2) + (y as f64 - centres[n][1]).powi(2);
            (0..4).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap()
        };
        for (n, points) in grouped(points.iter().map(|&point| (nearest(point), point))) {
            members[n] = points;
        }
    }
    let expected = lines(members, |of| format!("{} {}", mean(&along(&of, 0)), mean(&along(&of, 1))));
    assert_eq!(answer(&cluster, "k-means in 4 3"), expected);
}

#[test]
fn pi() {
    let answer = answer(&cluster(), "pi 200000");
    let estimate: f64 = answer.trim().strip_prefix("Pi is roughly ").unwrap().parse().unwrap();
    assert!((estimate - std::f64::consts::PI).abs() < 0.015, "{estimate}");
}

#[test]
fn log_levels() {
    let cluster = cluster();
    cluster.write("a.log", "WARN disk\nINFO up\n\nINFO\n");
    cluster.write("b.log", "ERROR\tdown\nINFO up again");
    let outcome = submit(&cluster, "log-levels *.log").succeeded();
    assert_eq!(outcome.stdout, "ERROR\t1\nINFO\t3\nWARN\t1\n");
    for step in ["reduce_by_key at", "+-(", "filter_map at", "text_file at"] {
        assert!(outcome.stderr.contains(step), "no `{step}` in:\n{}", outcome.stderr);
    }
}

#[test]
fn average_age() {
    let (cluster, ages) = (cluster(), rows(999, |random| random.u64(..110)));
    cluster.write("in", lines(&ages, |age| format!("7 {age}")));
    assert_eq!(answer(&cluster, "average-age in"), format!("999\t{}\n", mean(&ages)));
}

#[test]
fn top_phrases() {
    let cluster = cluster();
    cluster.write("in", "zoo\nCafé Noir\n\n\n\nrust\nCAFÉ NOIR\nZoo\nRust\nonce\n café noir\n");
    assert_eq!(answer(&cluster, "top-phrases in 3"), "café noir\t3\nrust\t2\nzoo\t2\n");
}

#[test]
fn highest_temperature() {
    let cluster = cluster();
    let readings = "1950 +0022 1,1949 -11 0,1950 9999 1,1950 300 2,1949 -5 9,1951 40 3,1950 7 4";
    cluster.write("in", lines(readings.split(','), |reading| reading.replace(' ', "\t")));
    assert_eq!(answer(&cluster, "highest-temperature in"), "1949\t-5\n1950\t22\n");
}

#[test]
fn movie_ratings() {
    let cluster = cluster();
    let users = rows(50, |random| (pick(random, &['F', 'M']), pick(random, &[1, 18, 25]), random.u32(..3)));
    let ratings =
        rows(900, |random| (random.usize(..50), random.u32(..25), random.u64(1..=5), random.u32(..40)));
    cluster.write("ml/occupations.dat", lines(0..3, |id| format!("{id}::job {id}")));
    cluster.write("ml/movies.dat", lines(0..25, |id| format!("{id}::Film: {id}::Drama|War")));
    let user =
        |(id, (gender, age, job)): (usize, &(char, i32, u32))| format!("{id}::{gender}::{age}::{job}::0");
    cluster.write("ml/users.dat", lines(users.iter().enumerate(), user));
    let rating = |(user, movie, stars, time): &(_, _, _, _)| format!("{user}::{movie}::{stars}::{time}");
    cluster.write("ml/ratings.dat", lines(&ratings, rating));

    let mut viewers: Vec<usize> =
        ratings.iter().filter(|rating| rating.1 == 7).map(|rating| rating.0).collect();
    viewers.sort();
    let mut expected = "# Viewers of Film: 7\n".to_owned();
    expected +=
        &lines(&viewers, |&id| format!("{id}\t{}\t{}\tjob {}", users[id].1, users[id].0, users[id].2));
    expected += "# Its viewers by gender and age\n";
    let groups = grouped(viewers.iter().map(|&id| ((users[id].0, users[id].1), ())));
    expected += &lines(groups, |((gender, age), all)| format!("{gender}\t{age}\t{}", all.len()));

    let questions = [
        ("Best rated", None, None),
        ("Most rated", None, None),
        ("Best rated by F", Some('F'), None),
        ("Best rated by M", Some('M'), None),
        ("Most rated in age band 18", None, Some(18)),
        ("Most rated in age band 25", None, Some(25)),
    ];
    for (heading, gender, age) in questions {
        let theirs = ratings.iter().filter(|rating| {
            let user = users[rating.0];
            gender.is_none_or(|gender| gender == user.0) && age.is_none_or(|age| age == user.1)
        });
        let mut films = Vec::from_iter(grouped(theirs.map(|&(_, movie, stars, _)| (movie, stars))));
        expected += &format!("# {heading}\n");
        expected += &if heading.starts_with("Best") {
            films.sort_by_key(|(_, stars)| Reverse((stars.iter().sum::<u64>() << 32) / stars.len() as u64));
            lines(&films[..10], |(movie, stars)| format!("Film: {movie}\t{}", mean(stars)))
        } else {
            films.sort_by_key(|(_, stars)| Reverse(stars.len()));
            lines(&films[..10], |(movie, stars)| format!("Film: {movie}\t{}", stars.len()))
        };
    }

    let mut latest = ratings.clone();
    latest.sort_by(|a, b| b.3.cmp(&a.3).then(b.2.cmp(&a.2)));
    expected += "# Latest, and then highest\n";
    expected +=
        &lines(&latest[..10], |(user, movie, stars, time)| format!("{time}\t{stars}\t{user}\tFilm: {movie}"));
    assert_eq!(answer(&cluster, "movie-ratings ml 7"), expected);

    submit(&cluster, "movie-ratings ml 99").failed_saying(&["there is no movie 99"]);
    cluster.write("ml/ratings.dat", "77::7::5::1\n");
    submit(&cluster, "movie-ratings ml 7").failed_saying(&["there is no user 77"]);
}

#[test]
fn bad_input_and_arguments_give_an_error_and_no_answer() {
    let cluster = cluster();
    cluster.write("users", "1 F 30 2015-3-7 ROLE1 REG1\n");
    for (job, input, phrases) in [
        ("people-stats in", "1 F 170\n2 M\n", &["expected 3 fields", "\"2 M\"", "people-stats.rs"][..]),
        ("people-stats in", "1 F tall\n", &["\"tall\"", "while reading"]),
        ("region-revenue users in", "1 d 1 9223372036854775807 1\n2 d 1 1 1\n", &["overflow"]),
        ("page-rank in 1", "1 x\n", &["\"x\""]),
        ("page-rank in many", "1 2\n", &["ROUNDS", "many"]),
        ("k-means in 1 1", "1 2\n3\n", &["expected 2 finite coordinates"]),
        ("k-means in 1 1", "1 2\n3 NaN\n", &["expected 2 finite coordinates"]),
        ("k-means in 1 1", "", &["no points"]),
        ("k-means in 0 1", "1 2\n", &["K ", "zero"]),
        ("average-age in", "", &["no people"]),
        ("highest-temperature in", "1950 22 1\n", &["expected 3 fields"]),
        ("top-phrases absent 3", "", &["absent"]),
        ("sort-lines in", "", &["usage:", "IN OUT"]),
        ("pi 0", "", &["DARTS"]),
    ] {
        cluster.write("in", input);
        assert_eq!(submit(&cluster, job).failed_saying(phrases).stdout, "", "{job}");
    }
}
