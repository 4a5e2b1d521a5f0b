//! Memory and disk for operators that a library brings along.

use std::cell::{Cell, OnceCell};
use std::fmt;
use std::path::Path;

use firesteel_executor::Task;
use firesteel_storage::{meter, traffic};
use tempfile::TempDir;

use crate::Result;

/// Claims on the budget change by this much at a time, to keep away from its lock.
const STEP_BYTES: usize = 1 << 20;

/// A task's memory and disk, for an operator that gathers records and spills them by itself. It belongs to the task's
/// thread, and gives everything back when it is dropped.
///
/// ```
/// # let sc = firesteel::Context::builder().build()?;
/// let medians = sc.range(0..1001u32).with_partitions(1).try_map_partitions(|numbers| {
///     let workspace = firesteel::TaskContext::current().ok_or("not in a task")?.workspace();
///     let mut numbers: Vec<u32> = workspace.hold(|| numbers.collect());
///     assert!(size_of_val(&*numbers) < workspace.memory_share() && workspace.spill_dir()?.is_dir());
///     Ok::<_, Box<dyn std::error::Error>>([*numbers.select_nth_unstable(500).1])
/// });
/// assert_eq!(medians.collect()?, [500]);
/// # Ok::<(), firesteel::Error>(())
/// ```
pub struct Workspace {
    task: Task,
    held: Cell<usize>,
    pinned: Cell<usize>,
    spill_dir: OnceCell<TempDir>,
}

impl Workspace {
    pub(super) fn new(task: Task) -> Self {
        Self { task, held: Cell::new(0), pinned: Cell::new(0), spill_dir: OnceCell::new() }
    }

    /// The bytes past which the operator should spill. They do not depend on what other tasks are doing, so every
    /// attempt at a task can spill at the same record.
    pub fn memory_share(&self) -> usize {
        self.task.services.budget.even_share()
    }

    /// Calls `work`, and charges the executor's budget with what it leaves allocated. Cached data makes room for that.
    pub fn hold<R>(&self, work: impl FnOnce() -> R) -> R {
        let (result, bytes) = meter::measure(work);
        self.set_held(self.held.get().saturating_add_signed(bytes));
        result
    }

    /// Passes the charge for records on to the operator that they are about to be given to.
    pub fn hand_over(&self, bytes: usize) {
        self.set_held(self.held.get().saturating_sub(bytes));
        meter::add(bytes.cast_signed());
    }

    /// A directory of its own, among the executor's local ones.
    pub fn spill_dir(&self) -> Result<&Path> {
        if let Some(dir) = self.spill_dir.get() {
            return Ok(dir.path());
        }
        let dir = self.task.services.scratch.directory()?;
        Ok(self.spill_dir.get_or_init(|| dir).path())
    }

    /// Adds to what the pages show as spilled by the task.
    pub fn count_spill(&self, bytes: u64) {
        traffic::count(|traffic| traffic.spilled_bytes += bytes);
    }

    fn set_held(&self, held: usize) {
        self.held.set(held);
        let (budget, wanted) =
            (&self.task.services.budget, held.min(self.memory_share()) / STEP_BYTES * STEP_BYTES);
        match self.pinned.replace(wanted) {
            pinned if pinned < wanted => meter::unmetered(|| budget.pin(wanted - pinned)),
            pinned if pinned > wanted => budget.unpin(pinned - wanted),
            _ => {}
        }
    }
}

impl Drop for Workspace {
    fn drop(&mut self) {
        self.set_held(0);
    }
}

impl fmt::Debug for Workspace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workspace").field("held", &self.held.get()).finish_non_exhaustive()
    }
}
