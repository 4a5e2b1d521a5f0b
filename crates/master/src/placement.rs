//! Spark's rules for dividing free cores among one application's new executors.

use std::cmp::Reverse;

/// What an application may still be given.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub cores: u32,
    pub executors: u32,
    /// When unset, one executor holds all that a worker grants.
    pub executor_cores: Option<u32>,
    pub executor_memory_mb: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Resources {
    pub cores: u32,
    pub memory_mb: u64,
}

impl Resources {
    pub(crate) fn covers(self, need: Self) -> bool {
        self.cores >= need.cores && self.memory_mb >= need.memory_mb
    }
}

impl Demand {
    pub(crate) fn smallest_executor(&self) -> Resources {
        Resources { cores: self.executor_cores.unwrap_or(1), memory_mb: self.executor_memory_mb }
    }

    pub(crate) fn is_met(&self) -> bool {
        self.executors == 0 || self.cores < self.smallest_executor().cores
    }
}

struct Candidate<W> {
    worker: W,
    free: Resources,
    granted_cores: u32,
}

/// Returns the worker and the cores of each new executor, given what each worker has free.
///
/// Workers with more free cores come first; among equals, the earlier offer does. Afterwards either the
/// demand is met or no worker has room for another executor.
pub(crate) fn place<W: Copy>(
    mut demand: Demand,
    offers: impl IntoIterator<Item = (W, Resources)>,
    spread_out: bool,
) -> Vec<(W, u32)> {
    let step = demand.smallest_executor();
    let mut candidates: Vec<_> = offers
        .into_iter()
        .filter(|(_, free)| free.covers(step))
        .map(|(worker, free)| Candidate { worker, free, granted_cores: 0 })
        .collect();
    candidates.sort_by_key(|candidate| Reverse(candidate.free.cores));

    let mut round: Vec<_> = candidates.iter_mut().collect();
    while !round.is_empty() {
        round.retain_mut(|candidate| {
            while candidate.grant_step(&mut demand) {
                if spread_out {
                    return true;
                }
            }
            false
        });
    }

    let granted = candidates.into_iter().filter(|candidate| candidate.granted_cores > 0);
    granted
        .flat_map(|Candidate { worker, granted_cores, .. }| {
            let each = demand.executor_cores.unwrap_or(granted_cores);
            (0..granted_cores / each).map(move |_| (worker, each))
        })
        .collect()
}

impl<W> Candidate<W> {
    fn grant_step(&mut self, demand: &mut Demand) -> bool {
        let step = demand.smallest_executor();
        if demand.cores < step.cores || self.free.cores < step.cores {
            return false;
        }
        let starts_executor = demand.executor_cores.is_some() || self.granted_cores == 0;
        if starts_executor {
            if demand.executors == 0 || self.free.memory_mb < step.memory_mb {
                return false;
            }
            demand.executors -= 1;
            self.free.memory_mb -= step.memory_mb;
        }
        demand.cores -= step.cores;
        self.free.cores -= step.cores;
        self.granted_cores += step.cores;
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALL: u32 = u32::MAX;
    const SPREAD: bool = true;
    const CONSOLIDATE: bool = false;

    fn demand(cores: u32, executors: u32, executor_cores: Option<u32>) -> Demand {
        Demand { cores, executors, executor_cores, executor_memory_mb: 1024 }
    }

    /// The cores of each executor, by worker. A worker is its cores and its GiB of memory.
    fn layout(demand: Demand, workers: &[(u32, u64)], spread_out: bool) -> Vec<Vec<u32>> {
        let offers = workers.iter().map(|&(cores, gib)| Resources { cores, memory_mb: gib << 10 });
        let mut layout = vec![Vec::new(); workers.len()];
        for (worker, cores) in place(demand, offers.enumerate(), spread_out) {
            layout[worker].push(cores);
        }
        layout
    }

    #[test]
    fn without_executor_cores_one_executor_holds_a_workers_whole_grant() {
        let workers = [(10, 1); 3];
        assert_eq!(layout(demand(ALL, ALL, None), &workers, SPREAD), [[10], [10], [10]]);
        assert_eq!(layout(demand(16, ALL, None), &workers, SPREAD), [[6], [5], [5]]);
        assert_eq!(layout(demand(16, ALL, None), &workers, CONSOLIDATE), [vec![10], vec![6], vec![]]);
    }

    #[test]
    fn with_executor_cores_remainders_stay_unused() {
        let workers = [(10, 8); 3];
        assert_eq!(layout(demand(ALL, ALL, Some(3)), &workers, SPREAD), [[3, 3, 3]; 3]);
        assert_eq!(layout(demand(14, ALL, Some(3)), &workers, SPREAD), [vec![3, 3], vec![3], vec![3]]);
        assert_eq!(layout(demand(14, ALL, Some(3)), &workers, CONSOLIDATE), [vec![3, 3, 3], vec![3], vec![]]);
    }

    #[test]
    fn cores_are_granted_a_whole_executor_at_a_time() {
        // One core at a time would leave 12 on each worker, and so no executor anywhere.
        let placed = layout(demand(48, ALL, Some(16)), &[(16, 1); 4], SPREAD);
        assert_eq!(placed, [vec![16], vec![16], vec![16], vec![]]);
    }

    #[test]
    fn every_executor_is_charged_memory() {
        let placed = layout(demand(ALL, ALL, Some(1)), &[(8, 2), (8, 0), (1, 9)], SPREAD);
        assert_eq!(placed, [vec![1, 1], vec![], vec![1]]);
    }

    #[test]
    fn the_freest_worker_goes_first() {
        let workers = [(2, 4), (8, 4), (4, 4)];
        assert_eq!(layout(demand(2, ALL, None), &workers, SPREAD), [vec![], vec![1], vec![1]]);
        assert_eq!(layout(demand(9, ALL, None), &workers, CONSOLIDATE), [vec![], vec![8], vec![1]]);
    }

    #[test]
    fn the_executor_limit_stops_new_executors_but_not_their_growth() {
        let workers = [(4, 4); 3];
        assert_eq!(layout(demand(ALL, 2, None), &workers, SPREAD), [vec![4], vec![4], vec![]]);
        assert_eq!(layout(demand(ALL, 2, Some(2)), &workers, SPREAD), [vec![2], vec![2], vec![]]);
        assert_eq!(layout(demand(ALL, 2, Some(2)), &workers, CONSOLIDATE), [vec![2, 2], vec![], vec![]]);
    }

    #[test]
    fn nothing_is_overbooked_and_nothing_usable_is_left() {
        for seed in 0..5000 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let workers: Vec<_> = (0..rng.usize(0..8)).map(|_| (rng.u32(0..12), rng.u64(0..5))).collect();
            let cores = if rng.bool() { ALL } else { rng.u32(0..40) };
            let executors = if rng.bool() { ALL } else { rng.u32(0..8) };
            let mut left = demand(cores, executors, rng.bool().then(|| rng.u32(1..5)));

            let mut room = false;
            for (placed, (cores, gib)) in layout(left, &workers, rng.bool()).into_iter().zip(workers) {
                let (used, count) = (placed.iter().sum::<u32>(), placed.len() as u32);
                assert!(used <= cores.min(left.cores), "seed {seed}");
                assert!(count <= left.executors.min(gib as u32), "seed {seed}");
                match left.executor_cores {
                    Some(each) => assert!(placed.iter().all(|&cores| cores == each), "seed {seed}"),
                    None => assert!(count <= 1, "seed {seed}"),
                }
                left.cores -= used;
                left.executors -= count;
                let free = Resources { cores: cores - used, memory_mb: (gib - u64::from(count)) << 10 };
                room |= free.covers(left.smallest_executor());
            }
            assert!(left.is_met() || !room, "seed {seed}");
        }
    }
}
