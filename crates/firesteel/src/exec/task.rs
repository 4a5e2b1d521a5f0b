//! Running one task from its plan to its outcome.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use firesteel_conf::keys;
use firesteel_executor::Task;
use firesteel_rpc::proto::{self, task_end::Outcome};
use firesteel_storage::{BlockId, TaskMemory};

use super::{At, panics};
use crate::error::Retry;
use crate::plan::StagePlan;
use crate::shared::Tally;
use crate::{Error, ErrorKind, Result, codec};

thread_local! {
    static CURRENT: RefCell<Option<Rc<Env>>> = const { RefCell::new(None) };
}

/// What the operators of one task share.
pub(crate) struct Env {
    pub(crate) task: Task,
    pub(crate) plan: Arc<StagePlan>,
    pub(crate) memory: TaskMemory,
    /// The file that the records now in flight came from, for error messages.
    input: RefCell<Option<String>>,
    /// An error that passed through the user's code, which may have swallowed it.
    failure: OnceCell<Error>,
    /// The operator whose value is being decoded is part of a probe.
    pub(crate) probing: Cell<bool>,
    /// Set by a map task.
    pub(crate) map: Cell<Option<proto::MapSummary>>,
    /// What the task has added, by accumulator.
    pub(crate) accumulators: RefCell<BTreeMap<u32, Arc<dyn Tally>>>,
    interests: RefCell<Vec<(BlockId, Weak<()>)>>,
}

impl Env {
    pub(crate) fn current() -> Option<Rc<Self>> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Whether the task that this thread runs should go on.
    pub(crate) fn check_current() -> Result<()> {
        CURRENT.with_borrow(|env| match env {
            Some(env) if env.task.kill.is_killed() => {
                Err(Error::new(ErrorKind::Cancelled, "the task was killed"))
            }
            Some(env) => env.failure.get().cloned().map_or(Ok(()), Err),
            None => Ok(()),
        })
    }

    pub(crate) fn record_failure(&self, error: Error) {
        self.failure.get_or_init(|| error);
    }

    pub(crate) fn set_input(&self, input: Option<String>) {
        self.input.replace(input);
    }

    /// Shared by those in this task who are about to read the block.
    pub(super) fn interest_in(&self, block: BlockId) -> Rc<()> {
        let mut interests = self.interests.borrow_mut();
        interests.retain(|(_, interest)| interest.strong_count() > 0);
        interests
            .iter()
            .find_map(|(id, interest)| interest.upgrade().filter(|_| *id == block))
            .unwrap_or_else(|| {
                let interest = Rc::default();
                interests.push((block, Rc::downgrade(&interest)));
                interest
            })
    }

    pub(crate) fn compress(&self) -> bool {
        self.task.services.conf.get(&keys::SHUFFLE_COMPRESS)
    }
}

pub(crate) fn in_task() -> bool {
    CURRENT.try_with(|env| env.borrow().is_some()).unwrap_or(false)
}

pub(crate) fn run_task(task: &Task) -> Outcome {
    let plan = match plan_of(task) {
        Ok(plan) => plan,
        Err(error) => return failure(&error, None),
    };
    let memory = TaskMemory::new(task.services.budget.clone());
    let env = Rc::new(Env {
        task: task.clone(),
        plan,
        memory,
        input: RefCell::default(),
        failure: OnceCell::new(),
        probing: Cell::default(),
        map: Cell::default(),
        accumulators: RefCell::default(),
        interests: RefCell::default(),
    });
    CURRENT.set(Some(env.clone()));
    let result = panics::catch(|| {
        let result = env.plan.sink.run::<Vec<u8>>(&At::root(&env))?.into();
        let accumulators =
            env.accumulators.take().into_iter().map(|(id, tally)| Ok((id, tally.encode()?.into())));
        Ok(proto::TaskSuccess {
            result,
            map: env.map.take(),
            accumulators: accumulators.collect::<Result<_>>()?,
        })
    });
    CURRENT.set(None);

    match env.failure.get().cloned().map_or(result, Err) {
        _ if task.kill.is_killed() => Outcome::Killed(proto::TaskKilled {}),
        Ok(success) => Outcome::Success(success),
        Err(error) => failure(&error, env.input.take()),
    }
}

fn plan_of(task: &Task) -> Result<Arc<StagePlan>> {
    if task.stage.decoded.get().is_none() {
        let plan: StagePlan = codec::decode(&task.stage.spec.plan)?;
        task.stage.decoded.get_or_init(|| Arc::new(plan));
    }
    let plan = task.stage.decoded.get().and_then(|plan| plan.clone().downcast().ok());
    plan.ok_or_else(|| Error::bug("a stage holds no plan"))
}

fn failure(error: &Error, input: Option<String>) -> Outcome {
    let permanent = match error.retry() {
        Retry::MapOutput(failure) => return Outcome::FetchFailure(failure.clone()),
        Retry::Never => true,
        Retry::Task => false,
    };
    let message = match input {
        Some(input) => format!("{error}\nwhile reading {input}"),
        None => error.to_string(),
    };
    Outcome::Failure(proto::TaskFailure { message, permanent })
}
