//! The graph algorithms beside GraphX's, and through the loss of executors.

use std::path::PathBuf;

use firesteel::{Context, Data, Result};
use firesteel_graph::{Direction, Edge, Graph, PageRank, PartitionStrategy, Pregel, VertexRdd};
use firesteel_tests::{
    Cluster, Signal, assert_fails, files_under, send_signal, sorted, tests, wait_for_executors,
};

use crate::{Table, Test, assert_near, builder, local, recorded};

pub(crate) const TESTS: &[Test] = tests![
    the_answers_are_graphxs_locally,
    the_answers_are_graphxs_on_a_cluster_with_a_grid,
    pregel_survives_lost_executors_with_a_bounded_lineage,
    page_rank_goes_on_past_a_checkpoint_and_refuses_bad_options,
];

fn graph(sc: &Context, name: &str) -> Result<Graph<(), ()>> {
    let edges = recorded(name).into_iter().map(|ends| Edge::new(ends[0] as i64, ends[1] as i64, ()));
    Graph::from_edges(&sc.parallelize(edges).with_partitions(3), ())
}

fn table<V: Data>(vertices: &VertexRdd<V>, row: impl Fn(V) -> Vec<f64>) -> Result<Table> {
    Ok(sorted(
        vertices.collect()?.into_iter().map(|(id, value)| [vec![id as f64], row(value)].concat()).collect(),
    ))
}

fn compare(sc: &Context, arrange: fn(Graph<(), ()>) -> Graph<(), ()>) -> Result<()> {
    let exact = |name: &str, found: Table| assert_near(name, &found, &recorded(name), 0.0);
    let (counts, ids) = (|count: u64| vec![count as f64], |id: i64| vec![id as f64]);
    let (graph, untied) = (arrange(graph(sc, "edges")?), arrange(graph(sc, "untied-edges")?));
    exact("in-degrees", table(&graph.in_degrees(), counts)?);
    exact("out-degrees", table(&graph.out_degrees(), counts)?);
    exact("degrees", table(&graph.degrees(), counts)?);
    exact(
        "neighbours",
        table(&graph.collect_neighbor_ids(Direction::Either), |all| {
            sorted(all).into_iter().flat_map(ids).collect()
        })?,
    );
    exact("components", table(&graph.connected_components()?.vertices(), ids)?);
    exact("triangles", table(&graph.triangle_count().vertices(), counts)?);
    let paths = graph.shortest_paths([5, 200])?;
    exact(
        "paths",
        table(&paths.vertices(), |all| {
            all.into_iter().flat_map(|(id, hops)| [id as f64, hops.into()]).collect()
        })?,
    );
    exact("labels", table(&untied.label_propagation(3)?.vertices(), ids)?);
    for direction in [Direction::Out, Direction::In, Direction::Either, Direction::Both] {
        let mixed = graph.map_vertices(|id, ()| id.abs()).pregel(
            Pregel::new()
                .with_initial_message(1)
                .with_max_rounds(4)
                .with_active_direction(direction)
                .with_checkpoint_interval(2),
            |_, own, message| *own = (*own * 3 + message) % 1009,
            |edge| {
                Some(*edge.src_value()).filter(|n| n % 5 == 0).into_iter().for_each(|n| edge.send_to_dst(n));
                Some(edge.dst_value() + 1)
                    .filter(|n| n % 5 == 0)
                    .into_iter()
                    .for_each(|n| edge.send_to_src(n));
            },
            |a, b| a + b,
        )?;
        exact(&format!("pregel-EdgeDirection.{direction:?}"), table(&mixed.vertices(), ids)?);
    }
    for (name, options) in [
        ("rank-rounds", PageRank::rounds(7).with_reset_probability(0.2)),
        ("rank-tolerance", PageRank::tolerance(0.003)),
        ("rank-rounds-from-5", PageRank::rounds(6).with_source(5)),
        ("rank-tolerance-from-5", PageRank::tolerance(0.001).with_source(5).with_reset_probability(0.3)),
    ] {
        assert_near(
            name,
            &table(&graph.page_rank(options)?.vertices(), |rank| vec![rank])?,
            &recorded(name),
            1e-12,
        );
    }
    Ok(())
}

fn the_answers_are_graphxs_locally() -> Result<()> {
    compare(&local(), |graph| graph)
}

fn the_answers_are_graphxs_on_a_cluster_with_a_grid() -> Result<()> {
    let cluster = Cluster::builder().start();
    compare(&builder().master(cluster.url()).build()?, |graph| {
        graph.partition_by(PartitionStrategy::EdgePartition2D, 4)
    })
}

fn pregel_survives_lost_executors_with_a_bounded_lineage() -> Result<()> {
    const LENGTH: i64 = 22;
    for has_dir in [false, true] {
        let cluster = Cluster::builder().start();
        let sc = builder().master(cluster.url()).build()?;
        wait_for_executors(&sc, 2);
        if has_dir {
            sc.set_checkpoint_dir(cluster.path("checkpoints"));
        }
        // The executor that is the first to reach each of these vertices dies there. Two copies outlast one loss.
        let fatal: &[i64] = if has_dir { &[3, 12, 13] } else { &[13] };
        fatal.iter().for_each(|id| drop(cluster.write(format!("fatal/{id}"), "")));
        let chain =
            Graph::from_edges(&sc.range(0..LENGTH).with_partitions(2).map(|n| Edge::new(n, n + 1, ())), ())?;
        let hops = chain.map_vertices(|id, ()| (id == 0).then_some(0)).pregel_with(
            cluster.path("fatal"),
            Pregel::new().with_checkpoint_interval(5),
            |fatal: &PathBuf, id, hops, message: i64| {
                if std::fs::remove_file(fatal.join(id.to_string())).is_ok() {
                    send_signal(std::process::id(), Signal::KILL);
                }
                *hops = Some(hops.unwrap_or(0) + message);
            },
            |_, edge| {
                edge.src_value()
                    .filter(|_| edge.dst_value().is_none())
                    .into_iter()
                    .for_each(|hops| edge.send_to_dst(hops + 1))
            },
            |_, a, b| a + b,
        )?;
        assert_eq!(sorted(hops.vertices().collect()?), Vec::from_iter((0..=LENGTH).map(|id| (id, Some(id)))));
        assert!(files_under(&cluster.path("fatal")).is_empty());
        assert_eq!(files_under(&cluster.path("checkpoints")).len(), if has_dir { 2 } else { 0 });
        // Three rounds follow the last checkpoint.
        let lineage = hops.vertices().to_debug_string()?;
        assert!(lineage.contains("[checkpointed]") && lineage.matches("+-").count() < 14, "{lineage}");
    }
    Ok(())
}

fn page_rank_goes_on_past_a_checkpoint_and_refuses_bad_options() -> Result<()> {
    let graph = graph(&local(), "edges")?;
    let [long, settled] = [PageRank::rounds(52), PageRank::tolerance(1e-7)].map(|options| {
        table(&graph.page_rank(options.with_reset_probability(0.3)).unwrap().vertices(), |rank| vec![rank])
    });
    assert_near("the ranks", &long?, &settled?, 1e-5);
    assert_fails(graph.page_rank(PageRank::rounds(1).with_source(999)), &["no vertex 999"]);
    for tolerance in [f64::NAN, 0.0, 0.15] {
        assert_fails(
            graph.page_rank(PageRank::tolerance(tolerance)),
            &["tolerance must be above 0, and below 0.15"],
        );
    }
    assert_fails(graph.page_rank(PageRank::rounds(1).with_reset_probability(1.5)), &["reset probability"]);
    Ok(())
}
