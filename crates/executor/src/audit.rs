//! After one map output has proved unreadable, finding all the others that are.
//!
//! Only those are computed again, and all in one further attempt: finding them one at a time would use up a stage's
//! attempts.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use firesteel_rpc::proto::{AuditRequest, ShuffleInput, ShuffleRequest};
use tokio::task::JoinSet;

use crate::Task;
use crate::peers::wait;

/// A server that has not answered by then is left for the next attempt to find out about.
const PATIENCE: Duration = Duration::from_secs(20);
/// Keeps a request far below gRPC's limit on a message.
const OUTPUTS_PER_REQUEST: usize = 100_000;

pub(crate) fn outputs_of(
    task: &Task,
    input: &ShuffleInput,
    executor_id: u32,
    map_task_ids: Vec<u64>,
) -> ShuffleRequest {
    let app_id = task.services.identity.app_id.clone();
    ShuffleRequest { shuffle_id: input.shuffle_id, reduce_partition: 0, map_task_ids, app_id, executor_id }
}

/// Their map partitions. Checksums are verified only if `deep`, since that reads the whole shuffle.
pub(crate) fn lost_outputs(task: &Task, input: &ShuffleInput, deep: bool) -> Vec<u32> {
    let mut by_executor = BTreeMap::<u32, Vec<u64>>::new();
    for (&executor, &writer) in input.executor_ids.iter().zip(&input.task_ids) {
        by_executor.entry(executor as u32).or_default().push(writer);
    }
    let own = by_executor.remove(&task.executor_id()).unwrap_or_default();

    let (peers, mut audits) = (&task.services.peers, JoinSet::new());
    for (executor, writers) in by_executor {
        let Some(Ok(client)) = task.stage.shuffle_server(executor).map(|address| peers.client(&address))
        else {
            continue;
        };
        for writers in writers.chunks(OUTPUTS_PER_REQUEST) {
            let request =
                AuditRequest { outputs: Some(outputs_of(task, input, executor, writers.to_vec())), deep };
            let mut client = client.clone();
            audits.spawn_on(
                async move { tokio::time::timeout(PATIENCE, client.audit(request)).await },
                &peers.runtime,
            );
        }
    }
    let mut lost: HashSet<u64> =
        task.services.shuffles.audit(input.shuffle_id, own, deep).into_iter().collect();
    let reports = wait(&peers.runtime, &task.kill, async { Ok(audits.join_all().await) }).unwrap_or_default();
    lost.extend(reports.into_iter().flatten().flatten().flat_map(|report| report.into_inner().lost_task_ids));
    (0..).zip(&input.task_ids).filter(|(_, writer)| lost.contains(writer)).map(|(map, _)| map).collect()
}
