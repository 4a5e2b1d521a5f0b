//! Values for some of a graph's vertices.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use firesteel::{Data, Rdd};

use crate::VertexId;
use crate::layout::{Column, Structure, kept};

/// An `Rdd<(VertexId, V)>` that also knows where each of its vertices is in a graph, so that joining it to that graph
/// needs neither a shuffle nor a look-up. It has at most one pair for each vertex.
#[derive(Clone)]
#[must_use = "a dataset is lazy: nothing runs until an action is called on it"]
pub struct VertexRdd<V> {
    structure: Arc<Structure>,
    column: Column<Option<V>>,
    pairs: Rdd<(VertexId, V)>,
}

impl<V: Data> VertexRdd<V> {
    pub(crate) fn new(structure: &Arc<Structure>, column: Column<Option<V>>) -> Self {
        let pairs = structure.index.zip_partitions(&column, |index, column| {
            let (index, column) = (index.single(), Arc::unwrap_or_clone(column.single()));
            column.into_iter().enumerate().filter_map(move |(at, value)| Some((index.ids[at], value?)))
        });
        Self { structure: structure.clone(), column, pairs: pairs.assume_partitioned_by(structure.homes()) }
    }

    /// Keeps it in memory, or on disk if it does not fit, both for joins with its graph and as pairs.
    pub fn cache(&self) -> Self {
        drop(kept(&self.column));
        self.clone()
    }
}

impl<V> Deref for VertexRdd<V> {
    type Target = Rdd<(VertexId, V)>;

    fn deref(&self) -> &Self::Target {
        &self.pairs
    }
}

impl<V> fmt::Debug for VertexRdd<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pairs.fmt(f)
    }
}

/// What can be joined to a graph's vertices: an `Rdd<(VertexId, U)>` or a [`VertexRdd<U>`].
pub trait VertexValues<U>: sealed::Sealed<U> {}

impl<U, T: sealed::Sealed<U>> VertexValues<U> for T {}

mod sealed {
    use super::{Rdd, VertexId, VertexRdd};

    pub trait Sealed<U> {
        fn parts(&self) -> (&Rdd<(VertexId, U)>, Option<&VertexRdd<U>>);
    }

    impl<U> Sealed<U> for Rdd<(VertexId, U)> {
        fn parts(&self) -> (&Self, Option<&VertexRdd<U>>) {
            (self, None)
        }
    }

    impl<U> Sealed<U> for VertexRdd<U> {
        fn parts(&self) -> (&Rdd<(VertexId, U)>, Option<&Self>) {
            (self, Some(self))
        }
    }
}

pub(crate) fn aligned<U: Data>(
    values: &impl VertexValues<U>,
    structure: &Arc<Structure>,
) -> Column<Option<U>> {
    match values.parts() {
        (_, Some(own)) if Arc::ptr_eq(&own.structure, structure) => own.column.clone(),
        (pairs, _) => structure.align(pairs),
    }
}
