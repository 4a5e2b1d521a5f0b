//! Datasets as sets and bags.

use std::rc::Rc;
use std::sync::Arc;

use firesteel_scheduler::Mapping;

use super::elementwise::Keys;
use crate::exec::{At, Cursor, Spool, Stream, each};
use crate::plan::{Dependency, Node, Op, Planning, Resolved, Site};
use crate::{Context, Data, Key, Rdd, Result};

impl Context {
    /// [`Rdd::union`] of any number of datasets.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let days: Vec<_> = (1..=3).map(|day| sc.parallelize([day])).collect();
    /// assert_eq!(sc.union(&days).collect()?, [1, 2, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn union<'a, T: Data>(&self, datasets: impl IntoIterator<Item = &'a Rdd<T>>) -> Rdd<T> {
        let inputs = datasets.into_iter().map(|dataset| dataset.node.clone()).collect();
        Rdd::of(Node::new(self, Site::here("union"), inputs, Box::new(plan_union::<T>)))
    }
}

fn plan_union<T: Data>(planning: &Planning<'_>) -> Result<Resolved> {
    let inputs = || planning.inputs.iter().map(|input| &*input.resolved);
    // An input of no partitions has no key out of place, so a loop that starts from `empty` keeps its partitioner.
    let present: Vec<bool> = inputs().map(|input| input.partitions > 0).collect();
    let mut partitionings = inputs().filter(|input| input.partitions > 0).map(|input| &input.partitioning);
    if let Some(first @ Some(shared)) = partitionings.next()
        && partitionings.all(|other| other == first)
    {
        let open = Op::new(&present, |present, at| {
            let (at, inputs) = (at.clone(), (0..at.inputs()).filter(move |&input| present[input]));
            Ok(Stream::<T>::concat(inputs.map(move |input| at.narrow(input, at.partition))))
        })?;
        let mappings = inputs().map(|input| match input.partitions {
            0 => Mapping::Listed(vec![Vec::new(); shared.partitions as usize].into()),
            _ => Mapping::OneToOne,
        });
        return Ok(Resolved::keyed(shared.clone(), open, mappings.map(Dependency::Narrow).collect()));
    }
    let (mut starts, mut total) = (Vec::new(), 0);
    for input in inputs() {
        starts.push(total);
        total = Planning::count(total as usize + input.partitions as usize)?;
    }
    let open = Op::new(&(), |(), at| at.concatenated::<T>())?;
    Ok(Resolved::new(
        total,
        open,
        starts.into_iter().map(|start| Dependency::Narrow(Mapping::Offset(start))).collect(),
    ))
}

impl<T: Data> Rdd<T> {
    /// The partitions of this dataset and then those of `other`, duplicates and all. If both have the same
    /// partitioner, it is kept, and partitions of the same number are joined instead.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.range(0..2).union(&sc.range(1..3)).collect()?, [0, 1, 1, 2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn union(&self, other: &Self) -> Self {
        self.context().union([self, other])
    }

    /// Every record here with every record of `other`, in one partition for each pair of theirs.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let pairs = sc.parallelize([1, 2]).cartesian(&sc.parallelize(['a']));
    /// assert_eq!(pairs.collect()?, [(1, 'a'), (2, 'a')]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn cartesian<U: Data>(&self, other: &Rdd<U>) -> Rdd<(T, U)> {
        let planner = |planning: &Planning<'_>| {
            let across = planning.input(1).partitions;
            let count = Planning::count(planning.input(0).partitions as usize * across as usize)?;
            let side = |parent: fn(u32, u32) -> u32| {
                Dependency::Narrow(Mapping::Listed(
                    (0..count).map(|n| vec![parent(n, across)]).collect::<Arc<[_]>>(),
                ))
            };
            let sides = vec![side(|n, across| n / across), side(|n, across| n % across)];
            Ok(Resolved::new(count, Op::new(&across, product::<T, U>)?, sides))
        };
        Rdd::of(Node::new(
            self.context(),
            Site::here("cartesian"),
            vec![self.node.clone(), other.node.clone()],
            Box::new(planner),
        ))
    }
}

fn product<T: Data, U: Data>(across: u32, at: &At) -> Result<Stream<(T, U)>> {
    let mut right = at.narrow::<U>(1, at.partition % across)?;
    let mut held = Spool::new(&at.env);
    while held.pull(&mut right)? {}
    let (held, mut left, mut unread) =
        (Rc::new(held), at.narrow::<T>(0, at.partition / across)?, Cursor::default());
    let mut next_left = move || unread.refill(&mut left).map(|_| unread.next());
    let rows = std::iter::from_fn(move || next_left().transpose());
    Ok(Stream::concat(
        rows.map(move |record| record.map(|record| held.replay().map(move |other| (record.clone(), other)))),
    ))
}

impl<T: Key> Rdd<T> {
    /// Each record once.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([1, 2, 1]).distinct().count()?, 2);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn distinct(&self) -> Self {
        self.map(|record| (record, ()))
            .reduce_by_key(|(), ()| ())
            .finished_by(Site::here("distinct"), Rdd::keys_at)
    }

    /// The records that are both here and in `other`, each once.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([1, 2, 2]).intersection(&sc.parallelize([2, 3])).collect()?, [2]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn intersection(&self, other: &Self) -> Self {
        // A `Vec<()>` is only a count, however often a record occurs.
        let sides = self.map(|record| (record, ())).cogroup(&other.map(|record| (record, ())));
        sides.finished_by(Site::here("intersection"), |sides, site| {
            sides.transform(site, Keys::Changed, (), |(), (), input, out| {
                each(input, out, |(record, (here, there))| {
                    Ok((!here.is_empty() && !there.is_empty()).then_some(record))
                })
            })
        })
    }

    /// The records that are not in `other`, duplicates and all.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize([1, 1, 2]).subtract(&sc.parallelize([2])).collect()?, [1, 1]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn subtract(&self, other: &Self) -> Self {
        let rest = self.map(|record| (record, ())).subtract_by_key(&other.map(|record| (record, ())));
        rest.finished_by(Site::here("subtract"), Rdd::keys_at)
    }
}
