//! Rounds of messages, in which only the vertices that got one take part.

use std::sync::Arc;

use firesteel::{Data, Function, Rdd, Result, StorageLevel};
use serde::{Deserialize, Serialize};

use crate::layout::{Column, Structure, Topology, View, kept};
use crate::messages::scatter;
use crate::{Direction, EdgeContext, Fields, Graph, VertexId, for_caller, usage};

pub(crate) const CHECKPOINT_ROUNDS: u32 = 25;

/// The options of [`Graph::pregel`].
#[derive(Clone, Debug)]
#[must_use = "pass it to `Graph::pregel`"]
pub struct Pregel<M> {
    initial: Option<M>,
    rounds: Rounds,
    direction: Direction,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rounds {
    pub(crate) max: u32,
    pub(crate) checkpoint_every: u32,
    pub(crate) fields: Fields,
}

impl Default for Rounds {
    fn default() -> Self {
        Self { max: u32::MAX, checkpoint_every: CHECKPOINT_ROUNDS, fields: Fields::All }
    }
}

impl<M> Default for Pregel<M> {
    fn default() -> Self {
        Self { initial: None, rounds: Rounds::default(), direction: Direction::Either }
    }
}

impl<M> Pregel<M> {
    /// Starts from the vertices' own values, and goes on until a round sends no message.
    pub fn new() -> Self {
        Self::default()
    }

    /// First has every vertex receive this.
    pub fn with_initial_message(self, message: M) -> Self {
        Self { initial: Some(message), ..self }
    }

    /// Stops after so many rounds at the latest.
    pub fn with_max_rounds(self, max: u32) -> Self {
        Self { rounds: Rounds { max, ..self.rounds }, ..self }
    }

    /// Which edges of a vertex that has received a message send in the next round, in place of [`Direction::Either`].
    pub fn with_active_direction(self, direction: Direction) -> Self {
        Self { direction, ..self }
    }

    /// The ends whose values `send` reads, in place of both.
    pub fn with_fields(self, fields: Fields) -> Self {
        Self { rounds: Rounds { fields, ..self.rounds }, ..self }
    }

    /// Cuts the lineage after so many rounds, in place of 25.
    pub fn with_checkpoint_interval(self, checkpoint_every: u32) -> Self {
        Self { rounds: Rounds { checkpoint_every, ..self.rounds }, ..self }
    }
}

/// The vertices of a home partition after a round.
#[derive(Clone, Serialize, Deserialize)]
struct State<V> {
    values: Arc<Vec<V>>,
    /// Empty before the first round, when all are.
    is_active: Arc<Vec<bool>>,
}

/// Has the next job that computes `rdd` store it so that it outlives an executor, and forget how it was made.
pub(crate) fn cut_lineage<T: Data>(rdd: &Rdd<T>) -> Rdd<T> {
    match rdd.context().checkpoint_dir() {
        Some(_) => kept(rdd).checkpoint(),
        None => rdd.persist(StorageLevel::MEMORY_AND_DISK_2).local_checkpoint(),
    }
}

/// The loop of Pregel. `send` works on a whole edge partition, with its record of `beside`, and is told whether this is
/// the first round. `receive` says whether its vertex is active in the next.
pub(crate) fn iterate<X: Data, S: Data, V: Data, M: Data>(
    (structure, beside, start): (&Structure, &Rdd<X>, &Column<V>),
    rounds: Rounds,
    value: S,
    receive: impl Fn(&S, VertexId, &mut V, M) -> bool + Function,
    send: impl Fn(&S, &Topology, &X, &View<V>, bool) -> Vec<Option<M>> + Function,
    merge: impl Fn(&S, M, M) -> M + Function,
) -> Result<Column<V>> {
    if rounds.checkpoint_every == 0 {
        return Err(usage("the checkpoint interval must be at least 1"));
    }
    let mut state = kept(&start.map(|values| State { values, is_active: Arc::default() }));
    let mut last_view: Option<Rdd<Arc<View<V>>>> = None;
    for round in 1..=rounds.max {
        let view = kept(&send_active(structure, &state, rounds.fields, last_view.as_ref(), round == 1));
        let inbox = structure.gather(
            &beside.zip(&view),
            (value.clone(), round == 1),
            move |(value, is_first), topology, (beside, view)| send(value, topology, beside, view, *is_first),
            move |(value, _), a, b| merge(value, a, b),
        );
        let next = structure.index.zip_partitions_with(
            value.clone(),
            &state.zip(&inbox),
            move |value, index, both| {
                let (index, (state, inbox)) = (index.single(), both.single());
                let mut values = Arc::unwrap_or_clone(state.values);
                let all = index.ids.iter().zip(&mut values).zip(Arc::unwrap_or_clone(inbox));
                let is_active = all
                    .map(|((&id, own), message)| {
                        message.is_some_and(|message| receive(&value, id, own, message))
                    })
                    .collect();
                [State { values: Arc::new(values), is_active: Arc::new(is_active) }]
            },
        );
        let is_cut = round.is_multiple_of(rounds.checkpoint_every);
        let next = if is_cut { cut_lineage(&next) } else { kept(&next) };
        let active = next.map(|state| u64::from(state.is_active.contains(&true))).sum()?;

        std::mem::replace(&mut state, next).unpersist();
        // After a cut the view is sent whole, since it too has a lineage.
        std::mem::replace(&mut last_view, (!is_cut).then_some(view)).iter().for_each(Rdd::unpersist);
        if active == 0 {
            break;
        }
    }
    last_view.iter().for_each(Rdd::unpersist);
    Ok(state.map(|state| state.values))
}

/// Only the active vertices, if the edges have the others already.
fn send_active<V: Data>(
    structure: &Structure,
    state: &Rdd<State<V>>,
    fields: Fields,
    earlier: Option<&Rdd<Arc<View<V>>>>,
    is_first: bool,
) -> Rdd<Arc<View<V>>> {
    let whole = || structure.ship(state, fields, None, |state, at| state.values.get(at));
    let changes = |earlier| {
        structure.ship(state, fields, Some(earlier), |state, at| {
            state.values.get(at).filter(|_| state.is_active[at])
        })
    };
    match earlier {
        _ if is_first => whole(),
        Some(earlier) => changes(earlier),
        None => changes(&whole()),
    }
}

/// # Pregel
impl<V: Data, E: Data> Graph<V, E> {
    /// Runs rounds until one sends no message. In the first, `send` is called for every edge, and later only for the edges
    /// of vertices that have just received something. `receive` changes a vertex's value, given the merger of its messages.
    ///
    /// This runs jobs, and gives a cached graph. Every 25 rounds the values are checkpointed: to the
    /// [checkpoint directory](firesteel::Context::set_checkpoint_dir) if there is one, and otherwise to two executors.
    ///
    /// ```
    /// # use firesteel_graph::{Edge, Graph, Pregel};
    /// # let sc = firesteel::Context::builder().build()?;
    /// let roads = sc.parallelize([Edge::new(1, 2, 7.0), Edge::new(1, 3, 2.0), Edge::new(3, 2, 3.0)]);
    /// let start = Graph::from_edges(&roads, ())?.map_vertices(|id, ()| if id == 1 { 0.0 } else { f64::INFINITY });
    /// let distances = start.pregel(
    ///     Pregel::new(),
    ///     |_, distance, shorter| *distance = shorter,
    ///     |road| {
    ///         if road.src_value() + road.value() < *road.dst_value() {
    ///             road.send_to_dst(road.src_value() + road.value());
    ///         }
    ///     },
    ///     f64::min,
    /// )?;
    /// assert_eq!(distances.vertices().sort_by_key().collect()?, [(1, 0.0), (2, 5.0), (3, 2.0)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn pregel<M: Data>(
        &self,
        options: Pregel<M>,
        receive: impl Fn(VertexId, &mut V, M) + Function,
        send: impl Fn(&EdgeContext<'_, V, E, M>) + Function,
        merge: impl Fn(M, M) -> M + Function,
    ) -> Result<Self> {
        self.pregel_with(
            (),
            options,
            move |(), id, own, message| receive(id, own, message),
            move |(), edge| send(edge),
            move |(), a, b| merge(a, b),
        )
    }

    /// [`pregel`](Self::pregel), with a value for the closures.
    #[track_caller]
    pub fn pregel_with<S: Data, M: Data>(
        &self,
        value: S,
        options: Pregel<M>,
        receive: impl Fn(&S, VertexId, &mut V, M) + Function,
        send: impl Fn(&S, &EdgeContext<'_, V, E, M>) + Function,
        merge: impl Fn(&S, M, M) -> M + Function,
    ) -> Result<Self> {
        for_caller(|| {
            let Pregel { initial, mut rounds, direction } = options;
            let read = rounds.fields;
            // An edge learns that an end is active by being sent its value.
            if !matches!((read, direction), (Fields::Src, Direction::Out) | (Fields::Dst, Direction::In)) {
                rounds.fields = Fields::All;
            }
            let start = self.structure.map(
                &self.vertex_values,
                (value.clone(), initial),
                move |(value, initial), id, own| {
                    let mut own = own.clone();
                    initial.iter().for_each(|message| receive(value, id, &mut own, message.clone()));
                    own
                },
            );
            let values = iterate(
                (&self.structure, &kept(&self.edge_values), &start),
                rounds,
                (value, read, direction),
                move |(value, ..), id, own, message| {
                    receive(value, id, own, message);
                    true
                },
                move |(value, read, direction), topology, values, view, is_first| {
                    let active = (!is_first).then_some(*direction);
                    scatter(
                        (topology, values, view),
                        *read,
                        active,
                        |edge| send(value, edge),
                        |a, b| merge(value, a, b),
                    )
                },
                move |(value, ..), a, b| merge(value, a, b),
            );
            values.map(|values| self.with_vertex_values(values))
        })
    }
}
