//! What an application can choose about its scheduling. Every default is Spark's.

use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Settings {
    /// `spark.task.maxFailures`
    pub max_task_failures: u32,
    /// `spark.stage.maxConsecutiveAttempts`
    pub max_stage_attempts: u32,
    /// `spark.task.cpus`
    pub task_cpus: u32,
    pub locality_wait: LocalityWait,
    /// `spark.scheduler.mode`. Pools matter only if it is fair.
    pub mode: Mode,
    /// A job may also name a pool that is not here, which then has the defaults of [`Pool::new`].
    pub pools: Vec<Pool>,
    pub speculation: Option<Speculation>,
    pub exclusion: Option<Exclusion>,
    /// `spark.scheduler.excludeOnFailure.unschedulableTaskSetTimeout`: how long a task that no executor may
    /// run waits for one that may.
    pub unschedulable_timeout: Duration,
    pub dynamic_allocation: Option<DynamicAllocation>,
    /// `spark.shuffle.service.enabled`: workers serve map outputs, which so outlive their executors.
    pub shuffle_service: bool,
    /// Tasks that come back within this time are sent ahead of a free core. `task_cpus` must then be 1.
    pub send_ahead: Option<Duration>,
    /// The rack of each host that has one.
    pub racks: BTreeMap<String, String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_task_failures: 4,
            max_stage_attempts: 4,
            task_cpus: 1,
            locality_wait: LocalityWait::default(),
            mode: Mode::Fifo,
            pools: Vec::new(),
            speculation: None,
            exclusion: None,
            unschedulable_timeout: Duration::from_secs(120),
            dynamic_allocation: None,
            shuffle_service: false,
            send_ahead: None,
            racks: BTreeMap::new(),
        }
    }
}

/// `spark.locality.wait.*`: how long a stage holds out for each level before it tries the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalityWait {
    pub process: Duration,
    pub node: Duration,
    pub rack: Duration,
}

impl LocalityWait {
    pub const fn all(wait: Duration) -> Self {
        Self { process: wait, node: wait, rack: wait }
    }
}

impl Default for LocalityWait {
    fn default() -> Self {
        Self::all(Duration::from_secs(3))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Fifo,
    Fair,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pool {
    pub name: String,
    pub weight: u32,
    /// In running tasks.
    pub min_share: u32,
    /// Among the pool's own stages.
    pub mode: Mode,
}

impl Pool {
    /// The pool of a job that names none.
    pub const DEFAULT: &str = "default";

    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), weight: 1, min_share: 0, mode: Mode::Fifo }
    }
}

/// `spark.speculation.*`
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Speculation {
    pub interval: Duration,
    /// The fraction of a stage's tasks that must have succeeded before any is copied.
    pub quantile: f64,
    /// A task is slow once it has run for this many times the median, and for `min_runtime`.
    pub multiplier: f64,
    pub min_runtime: Duration,
}

impl Default for Speculation {
    fn default() -> Self {
        let interval = Duration::from_millis(100);
        Self { interval, quantile: 0.75, multiplier: 1.5, min_runtime: Duration::from_millis(100) }
    }
}

/// `spark.excludeOnFailure.*`. Each number is the count at which exclusion starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exclusion {
    /// Of an exclusion from the whole application. The others end with their task or stage.
    pub timeout: Duration,
    pub task_attempts_per_executor: u32,
    pub task_attempts_per_node: u32,
    pub stage_tasks_per_executor: u32,
    pub stage_executors_per_node: u32,
    pub app_tasks_per_executor: u32,
    pub app_executors_per_node: u32,
}

impl Default for Exclusion {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(3600),
            task_attempts_per_executor: 1,
            task_attempts_per_node: 2,
            stage_tasks_per_executor: 2,
            stage_executors_per_node: 2,
            app_tasks_per_executor: 2,
            app_executors_per_node: 2,
        }
    }
}

/// `spark.dynamicAllocation.*`
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DynamicAllocation {
    pub min: u32,
    pub max: u32,
    /// The target that the driver has sent by itself.
    pub initial: u32,
    pub backlog_timeout: Duration,
    pub sustained_backlog_timeout: Duration,
    pub idle_timeout: Duration,
    /// `None` keeps an executor for as long as it holds a cached block.
    pub cached_idle_timeout: Option<Duration>,
    pub cores_per_executor: u32,
}

impl Default for DynamicAllocation {
    fn default() -> Self {
        Self {
            min: 0,
            max: u32::MAX,
            initial: 0,
            backlog_timeout: Duration::from_secs(1),
            sustained_backlog_timeout: Duration::from_secs(1),
            idle_timeout: Duration::from_secs(60),
            cached_idle_timeout: None,
            cores_per_executor: 1,
        }
    }
}
