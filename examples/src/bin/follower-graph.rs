//! Looks at who follows whom. USERS has lines `id,name,age`, and FOLLOWS has lines `follower,followed,clicks`. The last
//! question is about the user SOURCE. Each answer follows a heading that starts with `#`.

use std::cmp::Reverse;

use firesteel::Result;
use firesteel::prelude::*;
use firesteel_examples::{arguments, number, three_places};
use firesteel_graph::{Edge, Fields, Graph, Pregel, VertexId};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
struct User {
    name: Text,
    age: u32,
}

fn answer(heading: &str, lines: &Rdd<String>) -> Result<()> {
    println!("# {heading}");
    lines.sort_by(String::clone).collect().map(|lines| lines.iter().for_each(|line| println!("{line}")))
}

fn main() -> Result<()> {
    firesteel::init();
    let [users, follows, source] = arguments(["USERS", "FOLLOWS", "SOURCE"]);
    let source: VertexId = number("SOURCE", &source);
    let sc = Context::builder().build()?;

    let table = |path| Input::new(path).with_header(false).with_trimming();
    let users = sc.csv_file(table(users)).map(|(id, name, age)| (id, User { name, age }));
    let follows =
        sc.csv_file(table(follows)).map(|(from, to, clicks): (_, _, u64)| Edge::new(from, to, clicks));
    let graph = Graph::new(&users, &follows, User { name: "unknown".into(), age: 0 })?;

    let over_30 = graph.subgraph(|_, user| user.age > 30, |_| true);
    answer("Users over 30", &over_30.vertices().map(|(_, user)| format!("{}\t{}", user.name, user.age)))?;
    let follows = |graph: &Graph<User, u64>| {
        graph.triplets().map(|it| format!("{}\t{}\t{}", it.src_value.name, it.dst_value.name, it.value))
    };
    answer("Follows among them", &follows(&over_30))?;
    answer(
        "Follows with over five clicks",
        &follows(&graph.subgraph(|_, _| true, |follow| *follow.value > 5)),
    )?;

    println!("# Highest degrees");
    for (kind, degrees) in
        [("in", graph.in_degrees()), ("out", graph.out_degrees()), ("all", graph.degrees())]
    {
        let highest =
            degrees.join(&graph.vertices()).top_by_key(1, |(id, (degree, _))| (*degree, Reverse(*id)))?;
        highest.iter().for_each(|(_, (degree, user))| println!("{kind}\t{}\t{degree}", user.name));
    }
    let balanced = graph
        .outer_join_vertices(&graph.in_degrees(), |_, user, followers| {
            (user.name.clone(), followers.copied())
        })
        .outer_join_vertices(&graph.out_degrees(), |_, (name, followers), follows| {
            (followers.as_ref() == follows).then(|| name.to_string())
        });
    answer("As many followers as follows", &balanced.vertices().filter_map(|(_, name)| name))?;

    // The youngest, the oldest, the sum and the number.
    let ages = graph.aggregate_messages(
        Fields::Src,
        |follow| {
            let age = follow.src_value().age;
            follow.send_to_dst((age, age, f64::from(age), 1.0));
        },
        |a, b| (a.0.min(b.0), a.1.max(b.1), a.2 + b.2, a.3 + b.3),
    );
    let ages = graph.vertices().join(&ages).map(|(_, (user, (youngest, oldest, sum, count)))| {
        format!("{}\t{youngest}\t{oldest}\t{}", user.name, three_places(sum / count))
    });
    answer("Followers' lowest, highest and mean age", &ages)?;

    let start = graph
        .map_vertices_with(source, |source, id, user| (user.name.clone(), (id == *source).then_some(0u64)));
    let distances = start.pregel(
        Pregel::new(),
        |_, (_, distance), shorter| *distance = Some(shorter),
        |follow| {
            let through = follow.src_value().1.map(|distance| distance.saturating_add(*follow.value()));
            if let Some(through) =
                through.filter(|&through| follow.dst_value().1.is_none_or(|known| through < known))
            {
                follow.send_to_dst(through);
            }
        },
        u64::min,
    )?;
    let reached =
        distances.vertices().filter_map(|(_, (name, distance))| Some(format!("{name}\t{}", distance?)));
    answer(&format!("Distances from {source}, in clicks"), &reached)
}
