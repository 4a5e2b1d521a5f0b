//! Random settings and random plans.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use firesteel_conf::Conf;
use firesteel_rpc::proto::RegisterApplication;
use firesteel_rpc::{Address, PROTOCOL_VERSION};
use firesteel_scheduler::{
    Dataset, DatasetId, Dependency, DynamicAllocation, Exclusion, Lineage, LocalityWait, Mapping, Mode, Pool,
    Settings, ShuffleId, Speculation,
};
use jiff::tz::TimeZone;

/// After which a silent worker or executor is given up.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(20);
/// One worker always has this many cores, and no executor asks for more.
pub(crate) const LARGEST_EXECUTOR: u32 = 3;

pub(crate) fn host(rng: &mut Rng) -> String {
    format!("h{}", rng.u32(..4))
}

pub(crate) fn pool(rng: &mut Rng) -> Option<String> {
    rng.choice([None, Some("a"), Some("b"), Some("unknown")]).flatten().map(str::to_owned)
}

/// Zero one time in five, since that is where loops hide.
fn seconds(rng: &mut Rng, range: Range<u64>) -> Duration {
    Duration::from_secs(if rng.u32(..5) == 0 { 0 } else { rng.u64(range) })
}

fn mode(rng: &mut Rng) -> Mode {
    if rng.bool() { Mode::Fifo } else { Mode::Fair }
}

pub(crate) fn master_settings(rng: &mut Rng) -> firesteel_master::Settings {
    let conf = Conf::from_entries([]).unwrap();
    firesteel_master::Settings {
        spread_out: rng.bool(),
        default_cores: rng.bool().then(|| rng.u32(LARGEST_EXECUTOR..10)),
        max_executor_retries: rng.choice([None, Some(2), Some(10)]).flatten(),
        worker_timeout: TIMEOUT,
        recovery_timeout: TIMEOUT,
        time_zone: TimeZone::UTC,
        ..firesteel_master::Settings::new(&conf, Address::new("master", 7077), Address::new("master", 8080))
    }
}

pub(crate) fn application(rng: &mut Rng) -> (Settings, RegisterApplication) {
    let task_cpus = if rng.u32(..4) == 0 { 2 } else { 1 };
    let executor_cores = rng.bool().then(|| rng.u32(task_cpus..=LARGEST_EXECUTOR));
    let patient = rng.u32(..3) == 0;
    let pool =
        |name| Pool { weight: rng.u32(..4), min_share: rng.u32(..3), mode: mode(rng), ..Pool::new(name) };
    let pools = ["a", "b", Pool::DEFAULT].map(pool).into();
    let settings = Settings {
        max_task_failures: if patient { u32::MAX } else { rng.u32(1..6) },
        max_stage_attempts: if patient { u32::MAX } else { rng.u32(1..6) },
        task_cpus,
        locality_wait: LocalityWait {
            process: seconds(rng, 1..4),
            node: seconds(rng, 1..4),
            rack: seconds(rng, 1..4),
        },
        mode: mode(rng),
        pools,
        speculation: rng.bool().then(|| Speculation {
            interval: seconds(rng, 1..10) / 10,
            quantile: rng.f64(),
            multiplier: 3.0 * rng.f64(),
            min_runtime: seconds(rng, 1..10) / 10,
        }),
        exclusion: (rng.u32(..3) == 0).then(|| Exclusion {
            timeout: seconds(rng, 5..60),
            task_attempts_per_executor: rng.u32(1..3),
            task_attempts_per_node: rng.u32(1..4),
            stage_tasks_per_executor: rng.u32(1..3),
            stage_executors_per_node: rng.u32(1..3),
            app_tasks_per_executor: rng.u32(1..3),
            app_executors_per_node: rng.u32(1..3),
        }),
        unschedulable_timeout: seconds(rng, 1..30),
        dynamic_allocation: rng.bool().then(|| allocation(rng, executor_cores.unwrap_or(1))),
        shuffle_service: rng.bool(),
        send_ahead: (task_cpus == 1 && rng.bool()).then(|| Duration::from_millis(rng.u64(100..3000))),
        racks: (0..rng.u32(..6)).map(|host| (format!("h{host}"), format!("r{}", rng.u32(..2)))).collect(),
    };
    let request = RegisterApplication {
        protocol_version: PROTOCOL_VERSION,
        driver_address: "driver:4000".to_owned(),
        binary_hash: "0".repeat(64),
        executor_memory_mb: rng.u64(1..3) << 10,
        executor_cores,
        max_cores: rng.bool().then(|| rng.u32(LARGEST_EXECUTOR..10)),
        max_executors: (settings.dynamic_allocation.is_none() && rng.bool()).then(|| rng.u32(1..5)),
        initial_executors: settings.dynamic_allocation.map(|allocation| allocation.initial),
        shuffle_service: settings.shuffle_service,
        ..RegisterApplication::default()
    };
    (settings, request)
}

fn allocation(rng: &mut Rng, cores_per_executor: u32) -> DynamicAllocation {
    let min = rng.u32(..2);
    let max = if rng.bool() { u32::MAX } else { rng.u32(1..5) };
    DynamicAllocation {
        min,
        max,
        initial: rng.u32(min..=max.min(3)),
        backlog_timeout: seconds(rng, 1..3),
        sustained_backlog_timeout: seconds(rng, 1..3),
        idle_timeout: seconds(rng, 1..10),
        cached_idle_timeout: rng.bool().then(|| seconds(rng, 1..20)),
        cores_per_executor,
    }
}

/// An application's datasets. A dataset's id is its position, and a shuffle's that of what it shuffles.
pub(crate) struct Plan {
    pub(crate) datasets: Vec<Dataset>,
    pub(crate) persisted: BTreeSet<DatasetId>,
}

impl Plan {
    pub(crate) fn random(rng: &mut Rng) -> Self {
        let mut plan = Self { datasets: Vec::new(), persisted: BTreeSet::new() };
        for id in (0..rng.u32(3..14)).map(DatasetId) {
            let (partitions, dependencies) = plan.operation(rng);
            let located = if dependencies.is_empty() && rng.u32(..3) > 0 { partitions } else { 0 };
            let preferred_hosts =
                (0..located).map(|_| (0..rng.u32(..3)).map(|_| host(rng)).collect()).collect();
            plan.datasets.push(Dataset { id, partitions, dependencies, preferred_hosts });
            plan.persisted.extend((rng.u32(..4) == 0).then_some(id));
        }
        plan
    }

    fn operation(&self, rng: &mut Rng) -> (u32, Vec<Dependency>) {
        let count = self.datasets.len();
        if count == 0 {
            return (rng.u32(1..9), Vec::new());
        }
        let (recent, any) = (rng.usize(count.saturating_sub(2)..count), rng.usize(..count));
        let (left, right) = (self.datasets[recent].partitions, self.datasets[any].partitions);
        let narrow = |parent, mapping| Dependency::Narrow { parent, mapping };
        let shuffled = |parent| Dependency::Shuffle { parent, shuffle: ShuffleId(parent as u32) };
        match rng.u32(..10) {
            0 => (rng.u32(..5), Vec::new()),
            1 | 2 if left == right => (left, [recent, any].map(|it| narrow(it, Mapping::OneToOne)).into()),
            1 | 2 => (left, vec![narrow(recent, Mapping::OneToOne)]),
            3 if left + right < 12 => {
                (left + right, vec![narrow(recent, Mapping::Offset(0)), narrow(any, Mapping::Offset(left))])
            }
            4 if left > 0 => {
                let groups = [vec![rng.u32(..left)], (0..left).collect()];
                (2, vec![narrow(recent, Mapping::Listed(groups.into()))])
            }
            5 | 6 => (rng.u32(1..8), vec![shuffled(recent), shuffled(any)]),
            _ => (rng.u32(1..8), vec![shuffled(recent)]),
        }
    }

    /// Most partitions of one of the datasets, at times with a checkpoint somewhere behind it.
    pub(crate) fn job(&self, rng: &mut Rng) -> (Lineage, Vec<u32>) {
        let last = rng.usize(..self.datasets.len()).max(rng.usize(..self.datasets.len()));
        let mut datasets = self.datasets[..=last].to_vec();
        if rng.u32(..5) == 0 {
            datasets[rng.usize(..=last)].dependencies.clear();
        }
        let mut partitions: Vec<_> = (0..datasets[last].partitions).filter(|_| rng.u32(..5) > 0).collect();
        rng.shuffle(&mut partitions);
        (Lineage { datasets }, partitions)
    }
}
