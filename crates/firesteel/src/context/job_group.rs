//! Naming jobs, giving them a pool, and cancelling them.

use crate::Context;
use crate::driver::Scope;

/// A name for the jobs that a piece of code runs: see [`Context::job_group`].
#[derive(Clone, Debug)]
#[must_use = "call `run` to run jobs in the group"]
pub struct JobGroup {
    context: Context,
    id: String,
    description: Option<String>,
    pool: Option<String>,
}

impl JobGroup {
    /// What the jobs are for, as logs and errors show it.
    pub fn with_description(self, description: impl Into<String>) -> Self {
        Self { description: Some(description.into()), ..self }
    }

    /// The pool that the jobs share cores in, if `spark.scheduler.mode` is `FAIR`.
    pub fn with_pool(self, pool: impl Into<String>) -> Self {
        Self { pool: Some(pool.into()), ..self }
    }

    /// Calls `work`. The jobs that this thread runs meanwhile belong to the group, and to any that it is nested in.
    pub fn run<R>(&self, work: impl FnOnce() -> R) -> R {
        self.context
            .driver()
            .within(Scope::new(self.id.clone(), self.description.clone(), self.pool.clone()), work)
    }
}

impl Context {
    /// A group of jobs that can be cancelled together.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let report = sc.job_group("report").with_description("the monthly report").with_pool("batch");
    /// assert_eq!(report.run(|| sc.range(0..10).count())?, 10);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn job_group(&self, id: impl Into<String>) -> JobGroup {
        JobGroup { context: self.clone(), id: id.into(), description: None, pool: None }
    }

    /// Cancels, from any thread, every [`run`](JobGroup::run) of the group that is under way: its running jobs, and any
    /// that it goes on to start. They fail with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    ///
    /// Tasks stop at their next batch of records. On a cluster, one that is stuck in a closure is stopped with its
    /// executor after `spark.task.reaper.killTimeout`.
    ///
    /// ```
    /// # let sc = firesteel::Context::builder().build()?;
    /// let outcome = sc.job_group("endless").run(|| {
    ///     let sc_elsewhere = sc.clone();
    ///     std::thread::spawn(move || sc_elsewhere.cancel_job_group("endless"));
    ///     sc.range(0..u64::MAX).count()
    /// });
    /// assert_eq!(outcome.unwrap_err().kind(), firesteel::ErrorKind::Cancelled);
    /// # Ok::<(), firesteel::Error>(())
    /// ```
    pub fn cancel_job_group(&self, id: &str) {
        self.driver().cancel(Some(id));
    }

    /// Cancels every running job and every group that is under way. Later jobs run as usual.
    pub fn cancel_all_jobs(&self) {
        self.driver().cancel(None);
    }
}
