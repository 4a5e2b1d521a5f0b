//! What the user's code can ask about the task that runs it.

use std::fmt;

use firesteel_executor::Task;

use super::{Env, Workspace};

/// The task that is running a closure.
///
/// ```
/// # use firesteel::TaskContext;
/// # let sc = firesteel::Context::builder().build()?;
/// let places = sc.range(0..2).with_partitions(2).map(|_| TaskContext::current().map(|task| task.partition()));
/// assert_eq!(places.collect()?, [Some(0), Some(1)]);
/// assert!(TaskContext::current().is_none());
/// # Ok::<(), firesteel::Error>(())
/// ```
#[derive(Clone)]
pub struct TaskContext(Task);

impl TaskContext {
    /// `None` in the driver, and on threads that a task has started.
    pub fn current() -> Option<Self> {
        Env::current().map(|env| Self(env.task.clone()))
    }

    /// The stage's number within the application.
    pub fn stage_id(&self) -> u32 {
        self.0.stage.spec.stage_id
    }

    /// The partition of the stage's last dataset. Before a `union` or `coalesce`, a closure's own dataset has
    /// other numbers: see [`Records::partition_index`](crate::Records::partition_index).
    pub fn partition(&self) -> usize {
        self.0.partition as usize
    }

    /// How many tasks have run for this partition of the stage before.
    pub fn attempt(&self) -> u32 {
        self.0.attempt
    }

    /// Unique within the application, also among attempts.
    pub fn task_id(&self) -> u64 {
        self.0.id
    }

    /// The executor's number within the application.
    pub fn executor_id(&self) -> u32 {
        self.0.executor_id()
    }

    /// The host that the executor runs on.
    pub fn host(&self) -> &str {
        &self.0.services.identity.host
    }

    /// Whether the task's result is no longer wanted. It stops by itself between batches of records, so only a
    /// closure that works for long on one record needs to ask.
    pub fn is_cancelled(&self) -> bool {
        self.0.kill.is_killed()
    }

    /// Memory and disk for an operator of a library's own.
    pub fn workspace(&self) -> Workspace {
        Workspace::new(self.0.clone())
    }

    pub(crate) fn conf(&self) -> &firesteel_conf::Conf {
        &self.0.services.conf
    }
}

impl fmt::Debug for TaskContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "task {} (stage {}, partition {}, attempt {})",
            self.task_id(),
            self.stage_id(),
            self.partition(),
            self.attempt()
        )
    }
}
