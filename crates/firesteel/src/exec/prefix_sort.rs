//! A stable sort of pairs in memory, which moves each record once.
//!
//! It sorts machine words, each a key's prefix and its position. Keys are compared only within a run of equal prefixes,
//! and once more to check that the runs are in order. If they are not, the prefix was no guide, and a plain sort does it.
#![allow(unsafe_code)]

use std::cmp::Ordering;

use serde::Serialize;

use super::prefetch::prefetch;
use crate::codec::prefix;
use crate::order::compare;

/// Fewer are in cache, where comparing costs little.
const MIN_RECORDS: usize = 1024;
const TRIAL_PAIRS: usize = 64;
const PREFETCH_DISTANCE: usize = 16;

/// What sorting `count` pairs allocates.
pub(super) fn memory_for<T>(count: usize) -> usize {
    count * (size_of::<T>() + size_of::<u64>())
}

pub(super) fn sort<K: PartialOrd + Serialize, V>(records: &mut Vec<(K, V)>) {
    if let Some(flip) = direction(records) {
        let order = Order::of(records, flip);
        gather(records, |place| order.position(place));
        if order.runs_ascend(records) {
            return order.runs().filter(|run| run.len() > 1).for_each(|run| records[run].sort_by(by_key));
        }
        let mut places = vec![0; records.len()];
        (0..records.len()).for_each(|place| places[order.position(place)] = place);
        gather(records, |position| places[position]);
    }
    records.sort_by(by_key);
}

#[inline]
fn by_key<K: PartialOrd, V>(a: &(K, V), b: &(K, V)) -> Ordering {
    compare(&a.0, &b.0)
}

/// What to XOR prefixes with so that they go up with the keys, judging by a few. `None` if they tell little or mislead.
fn direction<K: PartialOrd + Serialize, V>(records: &[(K, V)]) -> Option<u64> {
    if !(MIN_RECORDS..1 << 32).contains(&records.len()) {
        return None;
    }
    let (mut random, mut agreeing, mut opposed) = (fastrand::Rng::with_seed(0), 0, 0);
    for _ in 0..TRIAL_PAIRS {
        let [a, b] = [(); 2].map(|()| &records[random.usize(..records.len())].0);
        match prefix(a).cmp(&prefix(b)) {
            Ordering::Equal => {}
            guess if guess == compare(a, b) => agreeing += 1,
            _ => opposed += 1,
        }
    }
    match (agreeing > TRIAL_PAIRS / 2, opposed > TRIAL_PAIRS / 2) {
        (true, _) if opposed == 0 => Some(0),
        (_, true) if agreeing == 0 => Some(u64::MAX),
        _ => None,
    }
}

/// Ascending words: as much of a prefix as there is room for, above a position.
struct Order {
    words: Vec<u64>,
    position_mask: u64,
}

impl Order {
    fn of<K: Serialize, V>(records: &[(K, V)], flip: u64) -> Self {
        let mut words: Vec<u64> = records.iter().map(|(key, _)| prefix(key) ^ flip).collect();
        let (least, most) =
            words.iter().fold((u64::MAX, 0), |(least, most), &word| (word.min(least), word.max(most)));
        let (unused_bits, position_mask) =
            (((most - least) | 1).leading_zeros(), records.len().next_power_of_two() as u64 - 1);
        for (position, word) in (0..).zip(&mut words) {
            *word = (*word - least) << unused_bits & !position_mask | position;
        }
        words.sort_unstable();
        Self { words, position_mask }
    }

    /// Over all places, each position once.
    #[inline]
    fn position(&self, place: usize) -> usize {
        (self.words[place] & self.position_mask) as usize
    }

    fn runs(&self) -> impl Iterator<Item = std::ops::Range<usize>> {
        let runs = self.words.chunk_by(|a, b| a ^ b <= self.position_mask);
        runs.scan(0, |end, run| Some(std::mem::replace(end, *end + run.len())..*end))
    }

    fn runs_ascend<K: PartialOrd, V>(&self, records: &[(K, V)]) -> bool {
        let mut highest_before = None;
        self.runs().all(|run| {
            let (mut lowest, mut highest) = (&records[run.start], &records[run.start]);
            for record in &records[run][1..] {
                (lowest, highest) = (
                    std::cmp::min_by(lowest, record, |a, b| by_key(a, b)),
                    std::cmp::max_by(highest, record, |a, b| by_key(a, b)),
                );
            }
            highest_before.replace(highest).is_none_or(|before| by_key(before, lowest).is_lt())
        })
    }
}

/// Puts at each place the record from `source(place)`. Both callers give a permutation.
fn gather<T>(records: &mut Vec<T>, source: impl Fn(usize) -> usize) {
    let (count, mut moved) = (records.len(), Vec::with_capacity(records.len()));
    // SAFETY: from here on the vector owns no record. A panic would leak them.
    unsafe { records.set_len(0) };
    moved.extend((0..count).map(|place| {
        prefetch(records.as_ptr().wrapping_add(source((place + PREFETCH_DISTANCE).min(count - 1))));
        // SAFETY: `source` gives each position below `count` once, so each record is read once.
        unsafe { records.as_ptr().add(source(place)).read() }
    }));
    *records = moved;
}

#[cfg(test)]
mod tests {
    use std::cmp::Reverse;
    use std::fmt::Debug;

    use super::*;

    fn check<K: PartialOrd + Serialize + Clone + Debug>(
        key: impl Fn(&mut fastrand::Rng) -> K,
        uses_prefix: bool,
    ) {
        for (seed, count) in [0, 1, MIN_RECORDS, 4096, 5000].into_iter().enumerate() {
            let mut random = fastrand::Rng::with_seed(seed as u64);
            let mut records: Vec<_> = (0..count).map(|n| (key(&mut random), n.to_string())).collect();
            assert_eq!(
                direction(&records).is_some(),
                uses_prefix && count >= MIN_RECORDS,
                "{:?}",
                records.first()
            );
            let mut expected = records.clone();
            expected.sort_by(by_key);
            sort(&mut records);
            assert!(
                records.iter().map(|(_, place)| place).eq(expected.iter().map(|(_, place)| place)),
                "{:?}",
                records[0]
            );
        }
    }

    /// Ordered by its second number, which nearly always is its first.
    #[derive(Clone, Debug, Serialize)]
    struct Misleading(u32, u32);

    impl PartialEq for Misleading {
        fn eq(&self, other: &Self) -> bool {
            self.1 == other.1
        }
    }

    impl PartialOrd for Misleading {
        fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
            self.1.partial_cmp(&other.1)
        }
    }

    #[test]
    fn it_gives_what_a_stable_sort_does_whatever_the_prefix_is_worth() {
        check(|random| random.i64(..), true);
        check(|random| random.u8(..10), true);
        check(|random| (Reverse(random.i32(-50..50)), random.u8(..3)), true);
        check(|random| [f64::NAN, -0.0, 0.0, random.f64(), -random.f64()][random.usize(..5)], true);
        check(|random| format!("{}-------{}", random.u8(..), random.u8(..9)), true);
        check(|random| format!("https://{}", random.u16(..)), false);
        check(|random| Misleading(random.u32(..), random.u32(..99)), false);
    }

    #[test]
    fn one_key_that_misleads_is_noticed_even_if_it_only_equals_another() {
        let mut records: Vec<_> = (0..5000).map(|n| (Misleading(n % 100, n % 100), n)).collect();
        records[2500].0 = Misleading(8, 7);
        assert!(direction(&records).is_some());
        sort(&mut records);
        assert!(records.is_sorted_by_key(|(key, place)| (key.1, *place)));
    }
}
