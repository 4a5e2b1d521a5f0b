//! Random jobs under random faults, against a model of what the executors really hold.
//!
//! [`Driver`] checks the actions at every step. `SCHEDULER_SEEDS=7..8` chooses the seeds.

use std::collections::BTreeSet;
use std::ops::Range;
use std::panic;
use std::time::Duration;

use fastrand::Rng;

use super::driver::{Driver, WAIT, corrupt, failed, unreachable};
use super::plan::Plan;
use crate::{
    Action, Event, JobFailure, JobId, Outcome, Settings, ShuffleId, StageOutput, StageStart, TaskId,
};

#[test]
fn every_job_ends_and_leaves_nothing_behind() {
    for seed in seeds() {
        let ending = panic::catch_unwind(|| simulate(seed));
        assert!(ending.is_ok(), "seed {seed} failed; repeat it with SCHEDULER_SEEDS={seed}..{}", seed + 1);
    }
}

#[test]
fn the_same_events_give_the_same_actions() {
    for seed in 0..10 {
        assert!(simulate(seed) == simulate(seed), "seed {seed}");
    }
}

fn seeds() -> Range<u64> {
    let Ok(seeds) = std::env::var("SCHEDULER_SEEDS") else { return 0..500 };
    let (start, end) = seeds.split_once("..").expect("SCHEDULER_SEEDS is a range, such as 0..100000");
    start.parse().unwrap()..end.parse().unwrap()
}

fn simulate(seed: u64) -> Vec<Action> {
    let mut world = World::new(seed);
    for _ in 0..300 {
        world.disturb();
        world.check_no_core_is_wasted();
    }
    world.add_executor();
    for step in 0.. {
        assert!(step < 10_000, "the jobs do not end although the faults have");
        if world.driver.jobs.is_empty() && world.driver.running.is_empty() {
            break;
        }
        world.progress();
    }
    if world.patient {
        let is_fine = |result: &_| matches!(result, Ok(()) | Err(JobFailure::Cancelled { .. }));
        assert!(world.driver.results.values().all(is_fine), "{:?}", world.driver.results);
    }
    let log = world.driver.log.clone();
    world.driver.shut_down();
    log
}

struct World {
    rng: Rng,
    driver: Driver,
    plan: Plan,
    /// Nothing fails for good and the limits are out of reach, so no job may fail.
    patient: bool,
    waits: bool,
    /// Jobs from now on use only this many of the plan's datasets; the other shuffles are released.
    usable: usize,
    next_executor: u32,
    /// The tasks whose map output can be fetched, with their executors.
    outputs: BTreeSet<(TaskId, u32)>,
    /// Dataset, partition and executor.
    blocks: BTreeSet<(u32, u32, u32)>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (patient, waits) = (rng.bool(), rng.bool());
        let mut limit = || if patient { u32::MAX } else { rng.u32(1..5) };
        let settings = Settings {
            max_task_failures: limit(),
            max_stage_attempts: limit(),
            locality_wait: if waits { WAIT } else { Duration::ZERO },
        };
        let plan = random_plan(&mut rng);
        let (driver, usable) = (Driver::new(settings, &[2, 1]), plan.datasets.len());
        let (outputs, blocks) = Default::default();
        Self { rng, driver, plan, patient, waits, usable, next_executor: 2, outputs, blocks }
    }

    fn disturb(&mut self) {
        match self.rng.u32(..100) {
            0..6 => self.submit(),
            6..7 => self.driver.cancel(JobId(self.rng.u32(..20))),
            7..11 => self.add_executor(),
            11..14 => self.lose_executor(),
            14..16 => {
                if let Some(output) = self.rng.choice(&self.outputs).copied() {
                    self.outputs.remove(&output);
                }
            }
            16..20 => self.cache_dataset(),
            20..25 => self.evict(),
            25..30 => {
                let permanent = !self.patient && self.rng.u32(..10) == 0;
                let failure = Outcome::Failed { message: "oops".to_owned(), permanent };
                let outcome = if self.rng.u32(..5) == 0 { Outcome::Killed } else { failure };
                if let Some(&task) = self.rng.choice(self.driver.running.keys()) {
                    self.driver.send(Event::TaskEnded { task, outcome });
                }
            }
            30..35 => self.report_late(),
            35..36 if self.usable > 1 => {
                self.usable -= 1;
                self.driver.send(Event::ShuffleReleased { shuffle: ShuffleId(self.usable as u32 - 1) });
            }
            36..40 if self.driver.scheduler.deadline().is_some() => self.driver.tick(),
            _ => self.end_task(),
        }
    }

    fn progress(&mut self) {
        if self.driver.running.is_empty() { self.driver.tick() } else { self.end_task() }
    }

    /// With a core free and no wait for locality, an unfinished job must have something running.
    fn check_no_core_is_wasted(&self) {
        let driver = &self.driver;
        assert!(self.waits || driver.scheduler.deadline().is_none());
        if !driver.jobs.is_empty() && driver.free_cores.values().any(|&free| free > 0) {
            assert!(!driver.placed().is_empty() || driver.scheduler.deadline().is_some(), "a job hangs");
        }
    }

    fn submit(&mut self) {
        let mut plan = Plan { datasets: self.plan.datasets[..self.rng.usize(1..=self.usable)].to_vec() };
        if self.rng.u32(..5) == 0 {
            let checkpointed = self.rng.usize(..plan.datasets.len());
            plan.datasets[checkpointed].dependencies.clear();
        }
        let mut partitions: Vec<_> = (0..plan.partitions()).filter(|_| self.rng.u32(..5) > 0).collect();
        self.rng.shuffle(&mut partitions);
        self.driver.submit_partitions(&plan, partitions);
    }

    fn add_executor(&mut self) {
        let host = format!("h{}", self.rng.u32(..4));
        self.driver.add_executor(self.next_executor, &host, self.rng.u32(1..3));
        self.next_executor += 1;
    }

    fn lose_executor(&mut self) {
        let Some(executor) = self.rng.choice(self.driver.free_cores.keys()).map(|id| id.0) else { return };
        self.outputs.retain(|&(_, holder)| holder != executor);
        self.blocks.retain(|&(_, _, holder)| holder != executor);
        self.driver.lose_executor(executor);
    }

    fn cache_dataset(&mut self) {
        let dataset = self.rng.usize(..self.plan.datasets.len());
        for partition in 0..self.plan.datasets[dataset].partitions {
            if let Some(executor) = self.rng.choice(self.driver.free_cores.keys()).map(|id| id.0) {
                self.blocks.insert((dataset as u32, partition, executor));
                self.driver.store(dataset as u32, partition, executor);
            }
        }
    }

    /// Half of the evictions are never announced.
    fn evict(&mut self) {
        let Some(block @ (dataset, partition, executor)) = self.rng.choice(&self.blocks).copied() else {
            return;
        };
        self.blocks.remove(&block);
        if self.rng.bool() {
            self.driver.evict(dataset, partition, executor);
        }
    }

    fn report_late(&mut self) {
        let task = TaskId(self.rng.u64(..200));
        let outcome = self.rng.choice([Outcome::Succeeded, failed("late"), unreachable(0, 0)]).unwrap();
        if !self.driver.running.contains_key(&task) {
            assert_eq!(self.driver.send(Event::TaskEnded { task, outcome }), []);
        }
    }

    fn end_task(&mut self) {
        let Some((&id, &task)) = self.rng.choice(&self.driver.running) else { return };
        let start = &self.driver.attempts[&task.key].0;
        let outcome = self.read_inputs(start);
        if matches!((&outcome, start.output), (Outcome::Succeeded, StageOutput::Shuffle(..))) {
            self.outputs.insert((id, task.executor.0));
        }
        let actions = self.driver.send(Event::TaskEnded { task: id, outcome });
        for action in actions {
            if let Action::Launch { stage, .. } = action {
                let inputs = &self.driver.attempts[&stage].0.inputs;
                let mut outputs = inputs.iter().flat_map(|(_, outputs)| outputs).flatten();
                let is_fresh = outputs.all(|output| self.driver.free_cores.contains_key(&output.executor));
                assert!(is_fresh, "a task is sent to fetch from a lost executor");
            }
        }
    }

    /// A task reads its shuffles unless all the blocks that it was promised are still there.
    fn read_inputs(&self, start: &StageStart) -> Outcome {
        let cache_holds = !start.cached.is_empty()
            && start.cached.iter().all(|(dataset, holders)| {
                let holds = |partition, holder: u32| self.blocks.contains(&(dataset.0, partition, holder));
                (0..).zip(holders).all(|(partition, holders)| holders.iter().all(|id| holds(partition, id.0)))
            });
        for (shuffle, outputs) in &start.inputs {
            for (map, output) in (0..).zip(outputs) {
                match output {
                    None if cache_holds => {}
                    None => {
                        assert!(!start.cached.is_empty(), "a stage started with a hole in its input");
                        return corrupt(shuffle.0, map);
                    }
                    Some(output) if self.outputs.contains(&(output.task, output.executor.0)) => {}
                    Some(output) if self.driver.free_cores.contains_key(&output.executor) && map % 2 == 0 => {
                        return corrupt(shuffle.0, map);
                    }
                    Some(_) => return unreachable(shuffle.0, map),
                }
            }
        }
        Outcome::Succeeded
    }
}

fn random_plan(rng: &mut Rng) -> Plan {
    let hosts: Vec<_> =
        (0..rng.u32(1..6)).map(|_| rng.choice(["", "h0", "h1 h2", "h3", "h9"]).unwrap()).collect();
    let mut plan = Plan::source_on(&hosts);
    for count in 1..rng.usize(3..14) {
        let (recent, any) = (rng.usize(count.saturating_sub(2)..count), rng.usize(..count));
        let (left, right) = (plan.datasets[recent].partitions, plan.datasets[any].partitions);
        plan = match rng.u32(..10) {
            0 => plan.add(rng.u32(..5), Vec::new()),
            1 | 2 if left == right => plan.zip(&[recent, any]),
            1 | 2 => plan.zip(&[recent]),
            3 if left + right < 10 => plan.union(&[recent, any]),
            4 if left > 0 => plan.coalesce(recent, vec![vec![rng.u32(..left)], (0..left).collect()]),
            5 | 6 => plan.join(&[recent, any], rng.u32(1..6)),
            _ => plan.join(&[recent], rng.u32(1..6)),
        };
    }
    plan
}
