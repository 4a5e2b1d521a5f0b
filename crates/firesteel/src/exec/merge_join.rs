//! The join of two partitions that are both too large for memory.
//!
//! Both sides are sorted by hash and merged. Each result carries the places of its two records, and a last sort
//! by those gives the order of the hash join.

use std::rc::Rc;

use super::sorter::{Ranked, Sorter, unranked};
use super::spool::Spool;
use super::{Batch, Cursor, Env, JoinKind, Stream};
use crate::hash::table_hash;
use crate::{Data, Key, Result};

/// Ranks the unmatched records of the right side after all others.
const LAST: u64 = 1 << 63;

pub(super) fn join<K: Key, V: Data, W: Data, X: Data>(
    env: &Rc<Env>,
    left: Stream<(K, V)>,
    right: Stream<(K, W)>,
    kind: JoinKind,
    make: impl Fn(Option<V>, Option<W>) -> Option<X>,
) -> Result<Stream<(K, X)>> {
    let mut right = ByHash::new(env, right)?;
    let mut left = ByHash::new(env, left)?;
    let mut output = Sorter::<(u64, u64), (K, X)>::new(env);
    let mut emit = |rank, key: &K, v: Option<&V>, w: Option<&W>| {
        make(v.cloned(), w.cloned()).map_or(Ok(()), |made| output.push((rank, (key.clone(), made))))
    };
    while let Some(hash) = left.next_hash()?.into_iter().chain(right.next_hash()?).min() {
        Env::check_current()?;
        // Nearly always of one key. Each has its first place, and whether it has been matched.
        let (mut group, mut keys) = (Spool::new(env), Vec::<(K, u64, bool)>::new());
        while let Some((place, (key, value))) = right.next_with(hash)? {
            let n = keys.iter().position(|(other, ..)| *other == key).unwrap_or_else(|| {
                keys.push((key, place, false));
                keys.len() - 1
            });
            group.push(Batch::Owned(vec![(n, place, value)]))?;
        }
        while let Some((place, (key, value))) = left.next_with(hash)? {
            match keys.iter().position(|(other, ..)| *other == key) {
                Some(found) => {
                    keys[found].2 = true;
                    if kind.matches {
                        group.for_each_ref(|(n, other_place, other)| match *n == found {
                            true => emit((place, *other_place), &key, Some(&value), Some(other)),
                            false => Ok(()),
                        })?;
                    }
                }
                None if kind.unmatched_left => emit((place, 0), &key, Some(&value), None)?,
                None => {}
            }
        }
        if kind.unmatched_right {
            group.for_each_ref(|(n, place, other)| match &keys[*n] {
                (key, first_place, false) => emit((LAST + first_place, *place), key, None, Some(other)),
                _ => Ok(()),
            })?;
        }
    }
    drop((left, right));
    Ok(unranked(output.finish()?))
}

/// One side, ranked by hash and place.
struct ByHash<T> {
    sorted: Stream<Ranked<T>>,
    cursor: Cursor<Ranked<T>>,
}

impl<K: Key, V: Data> ByHash<(K, V)> {
    fn new(env: &Rc<Env>, records: Stream<(K, V)>) -> Result<Self> {
        let mut count = 0;
        let ranked = records.map(move |record| {
            count += 1;
            ((u64::from(table_hash(&record.0)), count), record)
        });
        Ok(Self { sorted: Sorter::new(env).sort(ranked)?, cursor: Cursor::default() })
    }

    fn next_hash(&mut self) -> Result<Option<u64>> {
        self.cursor.refill(&mut self.sorted)?;
        Ok(self.cursor.peek().map(|((hash, _), _)| *hash))
    }

    /// The next record and its place, if it has this hash.
    fn next_with(&mut self, hash: u64) -> Result<Option<(u64, (K, V))>> {
        let next = if self.next_hash()? == Some(hash) { self.cursor.next() } else { None };
        Ok(next.map(|((_, place), record)| (place, record)))
    }
}
