//! What the pieces of a plan share when one task runs several.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use datafusion::execution::TaskContext as Services;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::ScalarUDF;
use firesteel::{TaskContext, Workspace};

use super::pool::Pool;
use crate::engine::ENGINE;
use crate::error::{Fallible, bug};

thread_local! {
    /// A task runs on one thread, and drops all that it holds at its end.
    static CURRENT: RefCell<Weak<Shared>> = const { RefCell::new(Weak::new()) };
}

pub(crate) struct Shared {
    pub(crate) task: TaskContext,
    pub(crate) services: Arc<Services>,
    /// The user's own, by id.
    pub(crate) functions: RefCell<HashMap<u64, Arc<ScalarUDF>>>,
    pub(crate) workspace: Workspace,
}

impl Shared {
    pub(crate) fn current() -> Fallible<Rc<Self>> {
        let task = TaskContext::current().ok_or_else(|| bug("a plan runs outside a task"))?;
        if let Some(shared) = CURRENT.with_borrow(Weak::upgrade) {
            return Ok(shared);
        }
        let workspace = task.workspace();
        let disk = DiskManagerBuilder::default()
            .with_mode(DiskManagerMode::Directories(vec![workspace.spill_dir()?.to_owned()]))
            .with_max_temp_directory_size(u64::MAX);
        let pool = Arc::new(Pool::new(workspace.memory_share()));
        let runtime =
            RuntimeEnvBuilder::new().with_memory_pool(pool).with_disk_manager_builder(disk).build_arc()?;
        let services = Arc::new(Services::from(&*ENGINE).with_runtime(runtime));
        let shared = Rc::new(Self { task, services, functions: RefCell::default(), workspace });
        CURRENT.set(Rc::downgrade(&shared));
        Ok(shared)
    }
}
