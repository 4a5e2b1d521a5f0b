//! PageRank.

use std::sync::Arc;

use firesteel::{Data, Result};
use serde::{Deserialize, Serialize};

use crate::layout::{Column, Structure, Topology, View, kept};
use crate::pregel::{CHECKPOINT_ROUNDS, Rounds, cut_lineage, iterate};
use crate::{Direction, Fields, Graph, VertexId, for_caller, usage};

/// The options of [`Graph::page_rank`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[must_use = "pass it to `Graph::page_rank`"]
pub struct PageRank {
    end: End,
    reset: f64,
    source: Option<VertexId>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
enum End {
    Rounds(u32),
    Tolerance(f64),
}

impl PageRank {
    /// So many rounds, over all vertices.
    pub fn rounds(rounds: u32) -> Self {
        Self { end: End::Rounds(rounds), reset: 0.15, source: None }
    }

    /// Until no rank changes by more than `tolerance`. A vertex passes on only a change that is larger than that,
    /// so it must be well below the reset probability.
    pub fn tolerance(tolerance: f64) -> Self {
        Self { end: End::Tolerance(tolerance), ..Self::rounds(0) }
    }

    /// The chance that the walk starts afresh at each step, in place of 0.15.
    pub fn with_reset_probability(self, reset: f64) -> Self {
        Self { reset, ..self }
    }

    /// Makes it personalised: the walk always starts afresh at this vertex.
    pub fn with_source(self, source: VertexId) -> Self {
        Self { source: Some(source), ..self }
    }

    /// Where the walk may start, if ranks are passed on only as they change.
    fn first_rank(&self) -> f64 {
        self.source.map_or(self.reset, |_| 1.0)
    }

    /// 1 where the walk may start afresh, and else 0.
    fn is_start(&self, id: VertexId) -> f64 {
        f64::from(u8::from(self.source.is_none_or(|source| source == id)))
    }
}

impl<V: Data, E: Data> Graph<V, E> {
    /// Gives each vertex its rank. The ranks add up to the number of vertices, or to 1 if they are personalised.
    #[track_caller]
    pub fn page_rank(&self, options: PageRank) -> Result<Graph<f64, E>> {
        for_caller(|| ranks(&self.structure, options).map(|ranks| self.with_vertex_values(ranks)))
    }
}

fn ranks(structure: &Structure, options: PageRank) -> Result<Column<f64>> {
    if !(options.reset > 0.0 && options.reset <= 1.0) {
        return Err(usage(format!(
            "the reset probability must be above 0 and at most 1, not {}",
            options.reset
        )));
    }
    let degrees = structure.degrees(Direction::Out);
    let shares =
        kept(&structure.map(&degrees, (), |(), _, degree| degree.map_or(0.0, |degree| 1.0 / degree as f64)));
    let ranks = match options.end {
        End::Rounds(rounds) => for_rounds(structure, &shares, options, rounds)?,
        End::Tolerance(tolerance) if tolerance > 0.0 && tolerance < options.first_rank() => {
            until_settled(structure, &shares, options, tolerance)?
        }
        End::Tolerance(tolerance) => {
            return Err(usage(format!(
                "the tolerance must be above 0, and below {}, which ranks start at, not {tolerance}",
                options.first_rank()
            )));
        }
    };
    // A vertex with no outgoing edge has let rank drain away.
    let totals = ranks.map(|ranks| (ranks.iter().sum::<f64>(), ranks.len() as f64));
    let (sum, count) = totals.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1))?;
    shares.unpersist();
    match options.source {
        Some(source) if sum == 0.0 => {
            Err(usage(format!("the graph has no vertex {source} to be the source")))
        }
        source => {
            Ok(structure.map(&ranks, source.map_or(count, |_| 1.0) / sum, |scale, _, rank| rank * scale))
        }
    }
}

/// What reaches each end from the sources that `flow` gives an amount for.
fn pass_on<V>(topology: &Topology, view: &View<V>, flow: impl Fn(&V) -> f64) -> Vec<Option<f64>> {
    let mut sums = vec![0.0; topology.ids.len()];
    for (src, edges) in
        topology.sources().filter(|(src, edges)| !edges.is_empty() && view.is_active[*src as usize])
    {
        let amount = flow(view.get(src));
        topology.targets[edges].iter().for_each(|&dst| sums[dst as usize] += amount);
    }
    sums.into_iter().map(|sum| (sum > 0.0).then_some(sum)).collect()
}

fn for_rounds(
    structure: &Structure,
    shares: &Column<f64>,
    options: PageRank,
    rounds: u32,
) -> Result<Column<f64>> {
    let mut ranks = structure.map(shares, options, |options, id, _| options.is_start(id));
    for round in 1..=rounds {
        let flows = shares.zip_partitions(&ranks, |shares, ranks| {
            [Arc::new(
                shares.single().iter().zip(&*ranks.single()).map(|(share, rank)| share * rank).collect(),
            )]
        });
        let send =
            |(): &(), topology: &Topology, view: &Arc<View<f64>>| pass_on(topology, view, |flow| *flow);
        let sums = structure.gather(&structure.view(&flows, Fields::Src), (), send, |(), a, b| a + b);
        ranks = structure.map(&sums, options, |options, id, sum| {
            options.reset * options.is_start(id) + (1.0 - options.reset) * sum.unwrap_or(0.0)
        });
        if round.is_multiple_of(CHECKPOINT_ROUNDS) && round < rounds {
            ranks = cut_lineage(&ranks);
            ranks.count()?;
        }
    }
    Ok(kept(&ranks))
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Page {
    rank: f64,
    share: f64,
    /// For each outgoing edge, of the latest change.
    flow: f64,
}

fn until_settled(
    structure: &Structure,
    shares: &Column<f64>,
    options: PageRank,
    tolerance: f64,
) -> Result<Column<f64>> {
    let start = structure.map(shares, options, |options, id, &share| {
        let rank = options.first_rank() * options.is_start(id);
        Page { rank, share, flow: rank * share }
    });
    let receive = |&(reset, tolerance): &(f64, f64), _, page: &mut Page, sum: f64| {
        let change = (page.rank + (1.0 - reset) * sum) - page.rank;
        (page.rank, page.flow) =
            (page.rank + change, if change > tolerance { change * page.share } else { 0.0 });
        change > tolerance
    };
    let send =
        |_: &_, topology: &Topology, _: &_, view: &View<Page>, _| pass_on(topology, view, |page| page.flow);
    let rounds = Rounds { fields: Fields::Src, ..Rounds::default() };
    let pages = iterate(
        (structure, &structure.topology, &start),
        rounds,
        (options.reset, tolerance),
        receive,
        send,
        |_, a, b| a + b,
    )?;
    Ok(structure.map(&pages, (), |(), _, page| page.rank))
}
