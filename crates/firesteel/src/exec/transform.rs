//! The loop behind every operation that works record by record.

use super::{Cursor, Out, Stream};
use crate::Result;

/// Moves records from the cursor to the batch, until the one is empty or the other has no room. It gets the
/// operation's value, and state of its own that lasts for the partition.
pub(crate) type Kernel<S, L, T, U> = fn(&S, &mut L, &mut Cursor<T>, &mut Out<U>) -> Result<()>;

pub(crate) fn transform<S, L, T, U>(mut input: Stream<T>, value: S, kernel: Kernel<S, L, T, U>) -> Stream<U>
where
    S: 'static,
    L: Default + 'static,
    T: Clone + 'static,
    U: 'static,
{
    let (mut state, mut cursor) = (L::default(), Cursor::default());
    // Whether the kernel stopped for lack of room, and so may have more to give from the same input.
    let mut interrupted = false;
    Stream::new(move || {
        loop {
            if !interrupted && !cursor.refill(&mut input)? {
                return Ok(None);
            }
            let mut out = Out::new();
            kernel(&value, &mut state, &mut cursor, &mut out)?;
            interrupted = out.was_full();
            if cursor.peek().is_none() {
                // Or a long chain would hold a spent batch for each of its operators.
                cursor = Cursor::default();
            }
            if let Some(batch) = out.into_batch() {
                return Ok(Some(batch));
            }
        }
    })
}

/// The body of a kernel that gives at most one record for each.
#[inline(always)]
pub(crate) fn each<T: Clone, U>(
    input: &mut Cursor<T>,
    out: &mut Out<U>,
    mut step: impl FnMut(T) -> Result<Option<U>>,
) -> Result<()> {
    out.fill_with(
        #[inline(always)]
        || {
            while let Some(record) = input.next() {
                if let Some(made) = step(record)? {
                    return Ok(Some(made));
                }
            }
            Ok(None)
        },
    )
    .map(drop)
}

/// The body of a kernel that gives any number of records for each.
#[inline(always)]
pub(crate) fn flatten<T: Clone, I: Iterator>(
    unfinished: &mut Option<I>,
    input: &mut Cursor<T>,
    out: &mut Out<I::Item>,
    mut step: impl FnMut(T) -> Result<I>,
) -> Result<()> {
    loop {
        let mut items = match unfinished.take() {
            Some(items) => items,
            None => match input.next() {
                Some(record) => step(record)?,
                None => return Ok(()),
            },
        };
        if !out.fill_from(&mut items) {
            *unfinished = Some(items);
            return Ok(());
        }
    }
}
