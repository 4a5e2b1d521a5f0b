//! A stable sort that spills.

use std::cmp::Ordering;
use std::rc::Rc;

use super::runs::Runs;
use super::{Env, Stream};
use crate::ship::rebuilt;
use crate::{Data, Result};

/// `compare` must capture nothing; it is inlined in the sort.
pub(crate) fn sort<T, F>(env: &Rc<Env>, mut input: Stream<T>, _compare: F) -> Result<Stream<T>>
where
    T: Data,
    F: Fn(&T, &T) -> Ordering,
{
    let mut memory = env.memory.for_operator();
    let (mut records, mut runs) = (Vec::<T>::new(), Runs::<T>::new(env));
    let mut spill = |mut records: Vec<T>| {
        records.sort_by(rebuilt::<F>());
        records.iter().try_for_each(|record| runs.push(record))?;
        runs.end_run()
    };
    let mut spilled = false;
    while let Some(batch) = input.next()? {
        // Growing the vector takes twice its size beside it, and sorting it half.
        let size = size_of_val(&*records);
        let extra = if records.len() + batch.len() > records.capacity() { 2 * size } else { size / 2 };
        if !(memory.absorb() && memory.has_room_for(extra)) {
            spill(std::mem::take(&mut records))?;
            memory.reset();
            spilled = true;
        }
        records.append(&mut batch.into_vec());
    }
    if !spilled {
        records.sort_by(rebuilt::<F>());
        memory.settle();
        return Ok(Stream::draining(records, memory));
    }
    spill(records)?;
    memory.reset();
    runs.merge(|a, b| rebuilt::<F>()(a, b))
}

/// A record with two numbers to sort it by: a hash and its place in the input, or the reverse.
pub(crate) type Ranked<T> = ((u64, u64), T);

pub(crate) fn by_rank<T>(a: &Ranked<T>, b: &Ranked<T>) -> Ordering {
    a.0.cmp(&b.0)
}

/// Puts records back in the order of their ranks, and takes those off.
pub(crate) fn restore_order<T: Data>(env: &Rc<Env>, ranked: Stream<Ranked<T>>) -> Result<Stream<T>> {
    Ok(sort(env, ranked, by_rank)?.map(|(_, record)| record))
}
