//! The examples, submitted to a real cluster.

use firesteel::Result;
use firesteel_tests::{Cluster, Outcome, binary, tests};

use crate::Test;

pub(crate) const TESTS: &[Test] = tests![graph_stats, follower_graph, text_classifier, film_recommendations];

fn submit(cluster: &Cluster, job: &str) -> Outcome {
    let mut words = job.split(' ');
    cluster.run(cluster.submit().arg(binary(words.next().unwrap())).args(words))
}

fn graph_stats() -> Result<()> {
    let cluster = Cluster::builder().start();
    // Four vertices that are all linked, some twice or both ways; a pair; and a vertex with only a loop.
    cluster
        .write("edges", "# FromNodeId\tToNodeId\n1 2\n2\t1\n1 3\r\n1 4\n2 3\n2 3\n4 2\n3 4\n\n7 8\n9 9\n1 1");
    cluster.write("none", "# nothing\n");
    cluster.write("empty", "");
    cluster.write("bad", "1 2\nfrom to\n");
    assert_eq!(
        submit(&cluster, "graph-stats edges").succeeded().stdout,
        "vertices\t7\nedges\t11\ncomponents\t3\ntriangles\t4\n"
    );
    for job in ["graph-stats none", "graph-stats empty"] {
        assert_eq!(
            submit(&cluster, job).succeeded().stdout,
            "vertices\t0\nedges\t0\ncomponents\t0\ntriangles\t0\n"
        );
    }
    submit(&cluster, "graph-stats bad").failed_saying(&["\"from to\" is not an edge", "/bad"]);
    Ok(())
}

fn follower_graph() -> Result<()> {
    let cluster = Cluster::builder().start();
    cluster.write("users", "1,a,20\n2,b,25\n3,c,60\n4,d,40\n5,e,50\n6,f,31\n");
    cluster.write("follows", "5,2,2\n5,3,8\n5,6,3\n2,1,9\n2,4,2\n4,1,1\n3,2,6\n3,6,1\n");
    let expected = [
        "# Users over 30\nc 60\nd 40\ne 50\nf 31",
        "# Follows among them\nc f 1\ne c 8\ne f 3",
        "# Follows with over five clicks\nb a 9\nc b 6\ne c 8",
        "# Highest degrees\nin a 2\nout e 3\nall b 4",
        "# As many followers as follows\nb\nd",
        "# Followers' lowest, highest and mean age\na 25 40 32.500\nb 50 60 55.000\nc 50 50 50.000\nd 25 25 25.000\nf 50 60 55.000",
        "# Distances from 5, in clicks\na 5\nb 2\nc 8\nd 4\ne 0\nf 3\n",
    ];
    assert_eq!(
        submit(&cluster, "follower-graph users follows 5").succeeded().stdout.replace('\t', " "),
        expected.join("\n")
    );
    Ok(())
}

fn text_classifier() -> Result<()> {
    let (cluster, mut random) = (Cluster::builder().start(), fastrand::Rng::with_seed(1));
    let mut line = |id: usize| {
        let own = format!("{}{}", ["calm", "Storm"][id % 2], random.u8(0..4));
        format!("{id}\t{} {own}\t{}\n", [(); 5].map(|()| format!("w{}", random.u8(0..30))).join(" "), id % 2)
    };
    cluster.write("training", (0..160).map(&mut line).collect::<String>());
    cluster.write("test", "x\tw1 STORM2 w9\ny\tcalm0 w1 unseen\n");
    let output = submit(&cluster, "text-classifier training test model").succeeded().stdout;
    let lines: Vec<Vec<_>> = output.lines().map(|line| line.split('\t').collect()).collect();
    let best: Vec<_> = lines.iter().filter(|line| line.last() == Some(&"best")).collect();
    assert!(lines.len() == 10 && best.len() == 1 && best[0][0] != "10" && best[0][2] > "0.95", "{output}");
    assert_eq!([&lines[8][..2], &lines[9][..2]], [["x", "1"], ["y", "0"]]);

    cluster.write("training", "1\tsome text\tNaN\n".repeat(9));
    submit(&cluster, "text-classifier training test model").failed_saying(&["a label is NaN"]);
    Ok(())
}

fn film_recommendations() -> Result<()> {
    let (cluster, mut random) = (Cluster::builder().start(), fastrand::Rng::with_seed(1));
    // Even users like even films, and user 0 has seen only the first twenty.
    let pairs = (0..40).flat_map(|user| (0..44).map(move |film| (user, film)));
    let rated = pairs.filter(|&(user, film)| if user == 0 { film < 20 } else { random.bool() });
    let ratings = rated
        .map(|(user, film)| format!("{user}::{film}::{}::0\n", if (user + film) % 2 == 0 { 5 } else { 1 }));
    cluster.write("films/ratings.dat", ratings.collect::<String>());
    cluster.write(
        "films/movies.dat",
        (0..44).map(|film| format!("{film}::Film: é{film} (1999)::Drama\n")).collect::<String>(),
    );
    let output = submit(&cluster, "film-recommendations films 0").succeeded().stdout;
    let films: Vec<Vec<_>> = output
        .split_once("# For user 0\n")
        .unwrap()
        .1
        .lines()
        .map(|line| line.split('\t').collect())
        .collect();
    let is_right = |line: &Vec<&str>| {
        line[0].parse::<u32>().is_ok_and(|film| film >= 20 && film % 2 == 0)
            && line[1] > "4.5"
            && line[2] == format!("Film: é{} (1999)", line[0])
    };
    assert!(films.len() == 10 && films.iter().all(is_right), "{output}");
    submit(&cluster, "film-recommendations films 99").failed_saying(&["user 99 has rated no film"]);
    Ok(())
}
