use std::collections::HashMap;

use super::*;
use crate::checkpoint::scratch_shelf;

fn listed(table: &Table<u32, u64>) -> Vec<(u32, u64, i64)> {
    table.iter().map(|(&key, &state, stamp)| (key, state, stamp)).collect()
}

#[test]
fn a_table_is_a_map_with_time_outs_and_its_files_give_it_back_in_the_same_order() {
    let (shelf, _dir) = scratch_shelf();
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (keys, timeout) = ([5, 60, 2000][seed as usize % 3], random.i64(1..40));
        let (mut table, mut lagging, mut model) = (Table::default(), Table::default(), HashMap::new());
        for now in 0..90 {
            for _ in 0..if now == 0 { keys } else { random.u32(0..12) } {
                let (key, state) = (random.u32(0..keys), (random.u8(0..4) > 0).then(|| random.u64(..)));
                let before = table.update(key, now, |_, present| std::mem::replace(present, state));
                let expected = match state {
                    Some(state) => model.insert(key, (state, now)),
                    None => model.remove(&key),
                };
                assert_eq!(before, expected.map(|(state, _)| state), "seed {seed}");
            }
            let mut expired = HashMap::new();
            table.expire(now - timeout, |key, state| assert!(expired.insert(key, state).is_none()));
            let due = model.extract_if(|_, (_, stamp)| *stamp <= now - timeout);
            assert_eq!(expired, due.map(|(key, (state, _))| (key, state)).collect(), "seed {seed} at {now}");
            table.store(&shelf).unwrap();

            let content: HashMap<_, _> =
                listed(&table).into_iter().map(|(key, state, stamp)| (key, (state, stamp))).collect();
            assert_eq!((table.len(), &content), (model.len(), &model), "seed {seed} at {now}");
            if random.u8(0..3) == 0 {
                lagging = lagging.brought_to(table.chain(), &shelf).unwrap();
                assert_eq!(listed(&lagging), listed(&table), "seed {seed} at {now}");
                if random.bool() {
                    std::mem::swap(&mut table, &mut lagging);
                }
            }
        }
    }
}

#[test]
fn what_a_batch_writes_follows_the_batch_and_not_the_state() {
    let (shelf, _dir) = scratch_shelf();
    let mut table = Table::<u32, u64>::default();
    (0..50_000).for_each(|key| table.update(key, 0, |_, state| *state = Some(0)));
    table.store(&shelf).unwrap();
    let (mut written, mut longest) = (0, 0);
    for batch in 1..=200 {
        let before = table.chain().clone();
        (0..10).for_each(|n| table.update(batch * 10 + n, 0, |_, state| *state = Some(1)));
        table.store(&shelf).unwrap();
        written +=
            table.chain().iter().filter(|link| !before.contains(link)).map(|link| link.records).sum::<u64>();
        longest = longest.max(table.chain().len());
    }
    assert!(
        written <= 3 * 2000 && longest <= 1 + 3 * (FILES_PER_LEVEL - 1),
        "{written} records, {longest} files"
    );
}
