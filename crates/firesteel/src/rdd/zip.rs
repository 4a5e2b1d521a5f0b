//! Pairing records by position.

use firesteel_scheduler::Mapping;

use crate::exec::{At, Cursor, Stream};
use crate::plan::{Dependency, Node, Op, Planning, Resolved, Site};
use crate::ship::{Code, captures_nothing, rebuilt};
use crate::{Data, Error, Rdd, Records, Result, codec};

pub(super) type Zipper<S, T, U, X> = fn(S, Stream<T>, Stream<U>, &At) -> Result<Stream<X>>;

impl<T: Data> Rdd<T> {
    /// Pairs each record with the one at the same place in `other`. Both must have the same number of partitions, and
    /// of records in each, as when one is a `map` of the other.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.range(1..3);
    /// assert_eq!(numbers.zip(&numbers.map(|n| n * 10)).collect()?, [(1, 10), (2, 20)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn zip<U: Data>(&self, other: &Rdd<U>) -> Rdd<(T, U)> {
        self.side_by_side(Site::here("zip"), other, (), |(), mut left, mut right, _| {
            let (mut lefts, mut rights) = (Cursor::default(), Cursor::default());
            Ok(Stream::filled(move |out| {
                while out.has_room() && (lefts.refill(&mut left)? | rights.refill(&mut right)?) {
                    out.push(lefts.next().zip(rights.next()).ok_or_else(|| {
                        Error::usage(
                            "`zip` needs as many records on both sides of each partition. To pair them by overall \
                             position, join on `zip_with_index`",
                        )
                    })?);
                }
                Ok(())
            }))
        })
    }

    /// Makes each partition from the partitions of that number here and in `other`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let (short, long) = (sc.range(0..2).with_partitions(2), sc.range(0..6).with_partitions(2));
    /// assert_eq!(short.zip_partitions(&long, |a, b| [a.count() + b.count()]).collect()?, [4, 4]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn zip_partitions<U: Data, I, F>(&self, other: &Rdd<U>, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(Records<T>, Records<U>) -> I,
    {
        captures_nothing!(f: F);
        self.zip_partitions_with((), other, |(), left, right| rebuilt::<F>()(left, right))
    }

    /// [`zip_partitions`](Self::zip_partitions), with a value for the closure.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let numbers = sc.range(1..4).with_partitions(1);
    /// let pairs = numbers.zip_partitions_with(1, &numbers, |lag, a, b| a.zip(b.skip(lag)));
    /// assert_eq!(pairs.collect()?, [(1, 2), (2, 3)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn zip_partitions_with<S: Data, U: Data, I, F>(&self, value: S, other: &Rdd<U>, f: F) -> Rdd<I::Item>
    where
        I: IntoIterator<Item: Data, IntoIter: 'static>,
        F: Fn(S, Records<T>, Records<U>) -> I,
    {
        captures_nothing!(f: F);
        self.side_by_side(Site::here("zip_partitions"), other, value, |value, left, right, at| {
            Ok(Stream::of_iter(
                rebuilt::<F>()(value, Records::new(left, at), Records::new(right, at)).into_iter(),
            ))
        })
    }

    /// Numbers the records from 0, in order. The first action runs an extra job to count them.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// assert_eq!(sc.parallelize(['a', 'b']).zip_with_index().collect()?, [('a', 0), ('b', 1)]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn zip_with_index(&self) -> Rdd<(T, u64)> {
        let site = Site::here("zip_with_index");
        self.derive(site, move |planning| {
            let all_but_last = (0..planning.input(0).partitions.saturating_sub(1)).collect();
            let count = Op::new(&(), |(), at| codec::encode(&at.open::<T>()?.count()?))?;
            let (mut starts, mut total) = (vec![0u64], 0);
            Self::of(planning.inputs[0].node.clone()).probed(site).run_raw(
                site,
                Some(all_but_last),
                count,
                &mut |count| {
                    total += codec::decode::<u64>(&count)?;
                    starts.push(total);
                    Ok(())
                },
            )?;
            let open = Op::new(&(), |(), at| Ok(numbered(at.parent::<T>()?, at.prepared()?, 1)))?;
            Ok(planning.prepare(planning.one_to_one(open), codec::encode_each(starts)?))
        })
    }

    /// Gives each record a unique number, with no extra job: partition `p` of `n` has `p`, `p + n`, `p + 2n` and so on.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let ids = sc.parallelize(['a', 'b', 'c', 'd']).with_partitions(2).zip_with_unique_id();
    /// assert_eq!(ids.values().collect()?, [0, 2, 1, 3]);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    #[track_caller]
    pub fn zip_with_unique_id(&self) -> Rdd<(T, u64)> {
        self.derive(Site::here("zip_with_unique_id"), |planning| {
            let step = u64::from(planning.input(0).partitions);
            Ok(planning.one_to_one(Op::new(&step, |step, at| {
                Ok(numbered(at.parent::<T>()?, at.partition.into(), step))
            })?))
        })
    }

    pub(super) fn side_by_side<S: Data, U: Data, X: Data>(
        &self,
        site: Site,
        other: &Rdd<U>,
        value: S,
        zipper: Zipper<S, T, U, X>,
    ) -> Rdd<X> {
        let state = (Code(zipper), value);
        let planner = move |planning: &Planning<'_>| {
            let (here, there) = (planning.input(0).partitions, planning.input(1).partitions);
            if here != there {
                return Err(Error::usage(format!(
                    "the datasets have {here} and {there} partitions, but need the same number"
                )));
            }
            let open = Op::new(&state, |(Code(zipper), value), at| {
                zipper(value, at.parent()?, at.narrow(1, at.partition)?, at)
            })?;
            Ok(Resolved::new(
                here,
                open,
                vec![Dependency::Narrow(Mapping::OneToOne), Dependency::Narrow(Mapping::OneToOne)],
            ))
        };
        Rdd::of(Node::new(
            self.context(),
            site,
            vec![self.node.clone(), other.node.clone()],
            Box::new(planner),
        ))
    }
}

fn numbered<T: Data>(records: Stream<T>, mut next: u64, step: u64) -> Stream<(T, u64)> {
    records.map(move |record| {
        next += step;
        (record, next - step)
    })
}
