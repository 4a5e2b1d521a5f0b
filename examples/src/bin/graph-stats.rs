//! Prints how many vertices, edges, connected components and triangles the edge list EDGES has. The last two ignore
//! direction, loops and repeated edges.

use firesteel::prelude::*;
use firesteel_examples::arguments;
use firesteel_graph::Graph;

fn main() -> firesteel::Result<()> {
    firesteel::init();
    let [edges] = arguments(["EDGES"]);
    let sc = Context::builder().build()?;

    let graph = Graph::edge_list_file(&sc, edges)?;
    let (vertices, edges) = (graph.num_vertices()?, graph.num_edges()?);
    let components = graph.connected_components()?.vertices().filter(|(id, lowest)| id == lowest).count()?;
    let triangles = graph.triangle_count().vertices().values().sum()? / 3;
    println!("vertices\t{vertices}\nedges\t{edges}\ncomponents\t{components}\ntriangles\t{triangles}");
    Ok(())
}
