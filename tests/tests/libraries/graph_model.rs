//! The graph operations on seeded random graphs, against plain collections.

use std::collections::{BTreeMap, BTreeSet};

use firesteel::{Context, Result, Text};
use firesteel_graph::{Direction, Edge, Fields, Graph, PartitionStrategy};
use firesteel_tests::{assert_fails, sorted, tests};

use crate::{Test, builder, local};

pub(crate) const TESTS: &[Test] = tests![
    every_operation_agrees_with_plain_collections,
    edge_lists_are_read_as_people_write_them,
    reading_a_value_that_was_not_sent_is_an_error,
    a_log_normal_graph_depends_on_its_seed_alone,
];

#[derive(Clone, Debug, PartialEq)]
struct Plain {
    vertices: BTreeMap<i64, i64>,
    edges: Vec<Edge<i64>>,
}

impl Plain {
    fn of(graph: &Graph<i64, i64>) -> Self {
        let vertices = graph.vertices().collect().unwrap();
        let plain = Self {
            vertices: vertices.iter().copied().collect(),
            edges: sorted(graph.edges().collect().unwrap()),
        };
        let counts = [graph.num_vertices().unwrap(), graph.num_edges().unwrap()];
        assert_eq!(
            (counts, plain.vertices.len()),
            ([vertices.len() as u64, plain.edges.len() as u64], vertices.len())
        );
        plain
    }

    fn with_edges(&self, edges: impl IntoIterator<Item = Edge<i64>>) -> Self {
        Self { vertices: self.vertices.clone(), edges: sorted(edges.into_iter().collect()) }
    }

    fn with_values(&self, value: impl Fn(i64, i64) -> i64) -> Self {
        Self {
            vertices: self.vertices.iter().map(|(&id, &own)| (id, value(id, own))).collect(),
            edges: self.edges.clone(),
        }
    }

    fn neighbours(&self, id: i64) -> BTreeSet<i64> {
        let others = self.edges.iter().flat_map(|edge| [(edge.src, edge.dst), (edge.dst, edge.src)]);
        others.filter(|&(own, other)| own == id && other != id).map(|(_, other)| other).collect()
    }
}

fn check(sc: &Context, seed: u64) -> Result<()> {
    let mut random = fastrand::Rng::with_seed(seed);
    // Ids that are close together are numbered in another way than those that are not.
    let ids: Vec<i64> = match seed % 2 {
        0 => (-5..random.i64(0..200)).collect(),
        _ => (0..random.usize(1..25)).map(|_| random.i64(..)).chain([i64::MIN, i64::MAX]).collect(),
    };
    let size = if seed < 2 { seed as usize } else { random.usize(30..250) };
    let mut id = || ids[random.usize(..ids.len())];
    let (mut values, mut edges) = (fastrand::Rng::with_seed(!seed), Vec::new());
    (0..size).for_each(|_| edges.push(Edge::new(id(), id(), values.i64(0..9))));
    let listed: Vec<_> = (0..size / 3).map(|_| (id(), values.i64(0..100))).collect();
    let defaults = edges.iter().flat_map(|edge| [(edge.src, 7), (edge.dst, 7)]);
    let plain =
        Plain { vertices: defaults.chain(listed.iter().copied()).collect(), edges: sorted(edges.clone()) };

    let mut graph = Graph::new(
        &sc.parallelize(listed.clone()),
        &sc.parallelize(edges).with_partitions(values.usize(1..5)),
        7,
    )?;
    use PartitionStrategy::{CanonicalRandomVertexCut, EdgePartition1D, EdgePartition2D, RandomVertexCut};
    if let Some(&strategy) =
        [RandomVertexCut, CanonicalRandomVertexCut, EdgePartition1D, EdgePartition2D].get(seed as usize / 2)
    {
        graph = graph.partition_by(strategy, values.usize(1..6));
    }
    let same = |what: &str, graph: &Graph<i64, i64>, expected: Plain| {
        assert_eq!(Plain::of(graph), expected, "{what}, seed {seed}")
    };
    let (edges, value) = (|| plain.edges.iter().copied(), |id: i64| plain.vertices[&id]);
    same("new", &graph, plain.clone());
    same(
        "map_vertices",
        &graph.map_vertices_with(2, |by, id, own| id % 10 + own * by),
        plain.with_values(|id, own| id % 10 + own * 2),
    );
    let mapped = graph
        .map_edges(|edge| edge.value + edge.src % 7)
        .map_triplets(|it| it.value + it.src_value * 2 - it.dst_value);
    let change = |edge: Edge<i64>| Edge {
        value: edge.value + edge.src % 7 + value(edge.src) * 2 - value(edge.dst),
        ..edge
    };
    same("map_edges and map_triplets", &mapped, plain.with_edges(edges().map(change)));
    same(
        "reverse",
        &graph.reverse(),
        plain.with_edges(edges().map(|edge| Edge::new(edge.dst, edge.src, edge.value))),
    );
    same(
        "remove_self_edges",
        &graph.remove_self_edges(),
        plain.with_edges(edges().filter(|edge| edge.src != edge.dst)),
    );
    let groups = plain.edges.chunk_by(|a, b| (a.src, a.dst) == (b.src, b.dst));
    let sums = groups.map(|same| Edge { value: same.iter().map(|edge| edge.value).sum(), ..same[0] });
    same("group_edges", &graph.group_edges(|a, b| a + b), plain.with_edges(sums));

    let part = graph.subgraph(|_, own| own % 4 != 0, |edge| *edge.value > 2);
    let mut small = plain.with_edges(
        edges().filter(|edge| edge.value > 2 && value(edge.src) % 4 != 0 && value(edge.dst) % 4 != 0),
    );
    small.vertices.retain(|_, own| *own % 4 != 0);
    same("subgraph", &part, small.clone());
    let is_shared =
        |edge: &Edge<i64>| small.edges.iter().any(|other| (other.src, other.dst) == (edge.src, edge.dst));
    same("mask", &graph.mask(&part), small.with_edges(edges().filter(is_shared)));

    let triplets =
        graph.triplets().map(|it| (it.src, it.dst, it.src_value, it.dst_value, it.value)).collect()?;
    assert_eq!(
        sorted(triplets),
        sorted(edges().map(|it| (it.src, it.dst, value(it.src), value(it.dst), it.value)).collect())
    );
    let into = graph.collect_neighbors(Direction::In).map_values(sorted).collect()?;
    let sources =
        |id| sorted(edges().filter(|edge| edge.dst == id).map(|edge| (edge.src, value(edge.src))).collect());
    assert_eq!(sorted(into), Vec::from_iter(plain.vertices.keys().map(|&id| (id, sources(id)))));

    let sums = graph.aggregate_messages(
        Fields::Dst,
        |edge| [*edge.dst_value(), *edge.value()].into_iter().for_each(|n| edge.send_to_src(n)),
        |a, b| a + b,
    );
    let sum = |id| {
        edges().filter(|edge| edge.src == id).map(|edge| value(edge.dst) + edge.value).reduce(|a, b| a + b)
    };
    same(
        "aggregate_messages",
        &graph.outer_join_vertices(&sums, |_, _, sum| sum.copied().unwrap_or(-1)),
        plain.with_values(|id, _| sum(id).unwrap_or(-1)),
    );
    same(
        "a join with another graph's",
        &part.join_vertices(&sums, |_, own, sum| own + sum),
        small.with_values(|id, own| own + sum(id).unwrap_or(0)),
    );
    let pairs = sc.parallelize(listed.iter().map(|&(id, _)| (id, 1000)).chain([(123_456, 1)]));
    let is_listed = |id| listed.iter().any(|pair| pair.0 == id);
    same(
        "a join with pairs",
        &graph.join_vertices(&pairs, |_, own, more| own + more),
        plain.with_values(|id, own| own + 1000 * i64::from(is_listed(id))),
    );

    let around: BTreeMap<_, _> = plain.vertices.keys().map(|&id| (id, plain.neighbours(id))).collect();
    let triangles = |id| {
        around[&id].iter().map(|other| around[other].intersection(&around[&id]).count() as i64).sum::<i64>()
            / 2
    };
    same(
        "triangle_count",
        &graph.triangle_count().map_vertices(|_, count| *count as i64),
        plain.with_values(|id, _| triangles(id)),
    );
    let lowest = |id| {
        let (mut reached, mut next) = (BTreeSet::new(), vec![id]);
        while let Some(id) = next.pop() {
            next.extend(reached.insert(id).then(|| &around[&id]).into_iter().flatten());
        }
        reached.pop_first().unwrap()
    };
    same("connected_components", &graph.connected_components()?, plain.with_values(|id, _| lowest(id)));
    Ok(())
}

fn every_operation_agrees_with_plain_collections() -> Result<()> {
    let sc = local();
    (0..10).try_for_each(|seed| check(&sc, seed))?;
    // With no room, every block goes to disk and back.
    check(&builder().set("spark.memory.fraction", "0.000001").build()?, 10)?;
    let none = Graph::from_edges(&sc.empty(), 0)?;
    assert_eq!(
        Plain::of(&none.connected_components()?),
        Plain { vertices: BTreeMap::new(), edges: Vec::new() }
    );
    assert_fails(none.partition_by(PartitionStrategy::EdgePartition2D, 0).num_edges(), &["at least 1"]);
    Ok(())
}

fn edge_lists_are_read_as_people_write_them() -> Result<()> {
    let sc = local();
    let read = |text: &str| {
        let graph = Graph::from_edge_list(&sc.parallelize(text.split('\n').map(Text::from)))?;
        graph.edges().map(|edge| (edge.src, edge.dst)).collect().map(sorted)
    };
    let text =
        "# a comment\n % another\n1 2\n\n \t\n3\t4\r\n  -5   +6  0.5 # more\n7, 8\n9223372036854775807 007";
    assert_eq!(read(text)?, [(-5, 6), (1, 2), (3, 4), (7, 8), (i64::MAX, 7)]);
    assert_fails(read("%%MatrixMarket matrix\n5 5 1\n1 2"), &["Matrix Market"]);
    for bad in
        ["from to", "1", "1 2.5", "1;2", "1,,5", ",2,3", "1, ,5", "9223372036854775808 1", &"é".repeat(999)]
    {
        let error =
            assert_fails(read(bad), &["is not an edge", &bad[..bad.len().min(20)], "graph_model.rs:"]);
        assert!(error.to_string().len() < 600);
    }
    Ok(())
}

fn reading_a_value_that_was_not_sent_is_an_error() -> Result<()> {
    let graph = Graph::from_edges(&local().parallelize([Edge::new(1, 1, 0i64)]), 0i64)?;
    let read = |fields| {
        graph.aggregate_messages(fields, |edge| edge.send_to_src(*edge.dst_value()), |a, b| a + b).count()
    };
    for fields in [Fields::None, Fields::Src] {
        assert_fails(read(fields), &["`Fields` leave out", "Fields::All"]);
    }
    assert_eq!([read(Fields::Dst)?, read(Fields::All)?], [1, 1]);
    Ok(())
}

fn a_log_normal_graph_depends_on_its_seed_alone() -> Result<()> {
    let edges = |sc: &Context, seed| Graph::log_normal(sc, 100, seed)?.edges().collect().map(sorted);
    let (sc, other) = (local(), builder().master("local[3]").build()?);
    let first = edges(&sc, 1)?;
    assert!(first == edges(&other, 1)? && first != edges(&sc, 2)? && (2500..5000).contains(&first.len()));
    assert_eq!(
        [Graph::log_normal(&sc, 100, 1)?.num_vertices()?, Graph::log_normal(&sc, 1, 1)?.num_edges()?],
        [100, 0]
    );
    Ok(())
}
