//! Joining two partitions.
//!
//! The side with fewer records becomes a table, and the other streams past it. The output follows that other
//! side, each record with its matches in their own order; last come the table's unmatched records, by key in
//! order of first appearance. If the table does not fit, a sort-merge join gives the very same order.

use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};

use super::aggregate::fits;
use super::runs::Runs;
use super::spool::Spool;
use super::table::Table;
use super::{Batch, Cursor, Env, Out, Stream, merge_join};
use crate::ship::rebuilt;
use crate::{Data, Key, Result};

/// What a join gives. Inside this module, `left` is the side that streams.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct JoinKind {
    pub(crate) matches: bool,
    pub(crate) unmatched_left: bool,
    pub(crate) unmatched_right: bool,
}

/// `make` must capture nothing. It is called for what `kind` asks for, and gives the output's value.
pub(crate) fn join<K, V, W, X, F>(
    env: &Rc<Env>,
    mut left: Stream<(K, V)>,
    mut right: Stream<(K, W)>,
    kind: JoinKind,
    _make: F,
) -> Result<Stream<(K, X)>>
where
    K: Key,
    V: Data,
    W: Data,
    X: Data,
    F: Fn(Option<V>, Option<W>) -> Option<X> + 'static,
{
    // Reading whichever side is behind finds the shorter one, however the batches happen to be cut.
    let (mut lefts, mut rights) = (Spool::new(env), Spool::new(env));
    loop {
        if lefts.len() < rights.len() {
            if !lefts.pull(&mut left)? {
                let kind = JoinKind {
                    unmatched_left: kind.unmatched_right,
                    unmatched_right: kind.unmatched_left,
                    ..kind
                };
                return hash_join(env, rights, right, lefts.into_stream(), kind, |w, v| rebuilt::<F>()(v, w));
            }
        } else if !rights.pull(&mut right)? {
            return hash_join(env, lefts, left, rights.into_stream(), kind, rebuilt::<F>());
        }
    }
}

/// The values of one key. Most keys have one, which needs no allocation.
struct Group<W> {
    first: W,
    #[expect(clippy::box_collection, reason = "a third of the size, in every entry of the table")]
    rest: Option<Box<Vec<W>>>,
}

impl<W> Group<W> {
    fn new(first: W) -> Self {
        Self { first, rest: None }
    }

    fn with(mut self, next: W) -> Self {
        self.rest.get_or_insert_default().push(next);
        self
    }

    fn rest(&self) -> &[W] {
        self.rest.as_deref().map_or(&[], Vec::as_slice)
    }
}

fn flatten<K: Clone, W>(entries: impl Iterator<Item = (K, Group<W>)>) -> impl Iterator<Item = (K, W)> {
    entries.flat_map(|(key, group)| {
        let values = std::iter::once(group.first).chain(*group.rest.unwrap_or_default());
        values.map(move |value| (key.clone(), value))
    })
}

fn hash_join<K: Key, V: Data, W: Data, X: Data>(
    env: &Rc<Env>,
    mut read_ahead: Spool<(K, V)>,
    unread: Stream<(K, V)>,
    mut right: Stream<(K, W)>,
    kind: JoinKind,
    make: impl Fn(Option<V>, Option<W>) -> Option<X> + 'static,
) -> Result<Stream<(K, X)>> {
    let (mut table, mut memory) = (Table::default(), env.memory.for_operator());
    while let Some(batch) = right.next()? {
        let mut has_room = fits(&table, batch.len(), &mut memory);
        if !has_room {
            read_ahead.spill()?;
            has_room = fits(&table, batch.len(), &mut memory);
        }
        table.upsert(batch.into_vec(), Group::new, Group::with);
        if !has_room {
            let entries = table.into_entries();
            // To disk at once, so that the sorts have the memory.
            let mut held = Runs::new(env);
            flatten(entries.into_iter()).try_for_each(|record| held.push(&record))?;
            held.end_run()?;
            memory.reset();
            return merge_join::join(
                env,
                read_ahead.into_stream().chain(unread),
                held.concatenated().chain(right),
                kind,
                make,
            );
        }
    }
    let mut probe = Probe::new(read_ahead.into_stream().chain(unread), Arc::new(table), kind);
    memory.settle();
    let mut unmatched = None;
    Ok(Stream::filled(move |out| {
        let _held_until_the_end = &memory;
        if unmatched.is_none() && probe.fill(out, &make)? {
            unmatched = Some(probe.take_unmatched());
        }
        if let Some(records) = &mut unmatched {
            out.fill_from(&mut records.filter_map(|(key, value)| Some((key, make(None, Some(value))?))));
        }
        Ok(())
    }))
}

/// One side of a join as a table that an executor's tasks share. It is sent as a `Vec` of pairs.
pub(crate) struct Lookup<K, W>(Arc<Table<K, Group<W>>>);

impl<'de, K: Key, W: Data> Deserialize<'de> for Lookup<K, W> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut table = Table::default();
        table.upsert(Vec::deserialize(deserializer)?, Group::new, Group::with);
        Ok(Self(Arc::new(table)))
    }
}

impl<K: Key, W: Data> Lookup<K, W> {
    pub(crate) fn join<V: Data>(&self, left: Stream<(K, V)>) -> Stream<(K, (V, W))> {
        let kind = JoinKind { matches: true, unmatched_left: false, unmatched_right: false };
        let mut probe = Probe::new(left, self.0.clone(), kind);
        Stream::filled(move |out| probe.fill(out, &Option::zip).map(drop))
    }
}

struct Probe<K, V, W> {
    left: Stream<(K, V)>,
    table: Arc<Table<K, Group<W>>>,
    /// By position in the table; empty unless unmatched records are wanted.
    matched: Vec<bool>,
    kind: JoinKind,
    cursor: Cursor<(K, V)>,
    /// The table's position for each record of the cursor.
    found: std::vec::IntoIter<Option<u32>>,
    /// A record, its group's position, and how many of the group's values it has met.
    unfinished: Option<((K, V), usize, usize)>,
}

impl<K: Key, V: Data, W: Data> Probe<K, V, W> {
    fn new(left: Stream<(K, V)>, table: Arc<Table<K, Group<W>>>, kind: JoinKind) -> Self {
        let matched = vec![false; if kind.unmatched_right { table.len() } else { 0 }];
        Self {
            left,
            table,
            matched,
            kind,
            cursor: Cursor::default(),
            found: Vec::new().into_iter(),
            unfinished: None,
        }
    }

    /// True when the streaming side has ended.
    fn fill<X>(
        &mut self,
        out: &mut Out<(K, X)>,
        make: &impl Fn(Option<V>, Option<W>) -> Option<X>,
    ) -> Result<bool> {
        while out.has_room() {
            let ((key, value), position, met) = match self.unfinished.take() {
                Some(unfinished) => unfinished,
                None => match self.found.next() {
                    None if self.next_batch()? => continue,
                    None => return Ok(true),
                    Some(found) => {
                        if let Some(matched) =
                            found.and_then(|position| self.matched.get_mut(position as usize))
                        {
                            *matched = true;
                        }
                        let wanted =
                            if found.is_some() { self.kind.matches } else { self.kind.unmatched_left };
                        if !wanted {
                            self.cursor.skip();
                            continue;
                        }
                        let Some((key, value)) = self.cursor.next() else { continue };
                        let Some(position) = found else {
                            if let Some(made) = make(Some(value), None) {
                                out.push((key, made));
                            }
                            continue;
                        };
                        ((key, value), position as usize, 0)
                    }
                },
            };
            let group = self.table.value(position);
            if met < group.rest().len() {
                self.unfinished = Some(((key.clone(), value.clone()), position, met + 1));
            }
            let other = if met == 0 { &group.first } else { &group.rest()[met - 1] };
            if let Some(made) = make(Some(value), Some(other.clone())) {
                out.push((key, made));
            }
        }
        Ok(false)
    }

    fn next_batch(&mut self) -> Result<bool> {
        let batch: Option<Batch<(K, V)>> = self.left.next()?;
        Ok(batch.is_some_and(|batch| {
            self.found = self.table.find(&batch).into_iter();
            self.cursor = batch.into();
            true
        }))
    }

    fn take_unmatched(&mut self) -> impl Iterator<Item = (K, W)> + use<K, V, W> {
        let table = Arc::into_inner(std::mem::take(&mut self.table)).unwrap_or_default();
        let entries = table.into_entries().into_iter().zip(std::mem::take(&mut self.matched));
        flatten(entries.filter_map(|(entry, matched)| (!matched).then_some(entry)))
    }
}
