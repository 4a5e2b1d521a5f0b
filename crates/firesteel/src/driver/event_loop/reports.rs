//! What executors say about their tasks and blocks.

use firesteel_rpc::proto::{self, block_id, from_executor, release, task_end};
use firesteel_scheduler::{DatasetId, Event, ExecutorId, Outcome, ShuffleId, TaskId};
use prost::Message;

use super::EventLoop;

impl EventLoop {
    /// An executor that has been given up is not heard, even if it comes back.
    pub(super) fn hear_executor(&mut self, id: ExecutorId, message: from_executor::Message) {
        let Some(executor) = self.executors.get(id) else { return };
        match message {
            from_executor::Message::TaskEnd(piece) => {
                if let Some(whole) = executor.results.push(piece.task_id, piece.data, piece.last) {
                    self.end_task(
                        TaskId(piece.task_id),
                        id,
                        proto::TaskEnd::decode(whole).unwrap_or_default(),
                    );
                }
            }
            from_executor::Message::Block(update) => match update.id.and_then(|id| id.id) {
                Some(block_id::Id::Piece(piece)) => {
                    let wanted =
                        self.shared.blocks.set_holder(piece, executor.address(), update.size.is_some());
                    if !wanted {
                        executor.release(release::What::BroadcastId(piece.broadcast_id));
                    }
                }
                Some(block_id::Id::Cached(proto::PartitionId { dataset_id, partition })) => {
                    let dataset = DatasetId(dataset_id);
                    if let Some(recorder) = &mut self.recorder {
                        recorder.update_block(dataset, partition, id, update.size);
                    }
                    match (update.size.is_some(), self.kept.contains(&dataset)) {
                        // A task that was still running when the dataset was released.
                        (true, false) => executor.release(release::What::DatasetId(dataset_id)),
                        (true, true) => {
                            self.step(Event::BlockStored { dataset, partition, executor: id }, None)
                        }
                        (false, _) => {
                            self.step(Event::BlockDropped { dataset, partition, executor: id }, None)
                        }
                    }
                }
                _ => {}
            },
            from_executor::Message::Heartbeat(_) | from_executor::Message::Register(_) => {}
        }
    }

    fn end_task(&mut self, task: TaskId, executor: ExecutorId, end: proto::TaskEnd) {
        let (outcome, success) = match end.outcome {
            Some(task_end::Outcome::Success(success)) => {
                success.map.inspect(|summary| self.ledger.record(task, summary));
                (Outcome::Succeeded, Some(success))
            }
            Some(task_end::Outcome::HandedBack(_)) => (Outcome::HandedBack, None),
            Some(task_end::Outcome::Killed(_)) => (Outcome::Killed, None),
            Some(task_end::Outcome::Failure(proto::TaskFailure { message, permanent })) => {
                tracing::info!(%task, %executor, "task failed: {message}");
                (Outcome::Failed { message, permanent }, None)
            }
            Some(task_end::Outcome::FetchFailure(failure)) => {
                let proto::FetchFailure { shuffle_id, map_partition, also_lost, unreachable, message } =
                    failure;
                tracing::info!(%task, shuffle_id, map_partition, "map output lost: {message}");
                (
                    Outcome::FetchFailed {
                        shuffle: ShuffleId(shuffle_id),
                        map_partition,
                        also_lost,
                        unreachable,
                        message,
                    },
                    None,
                )
            }
            None => {
                (Outcome::Failed { message: "its report cannot be read".to_owned(), permanent: false }, None)
            }
        };
        self.record(|recorder| recorder.end_task(task, &outcome, end.metrics));
        self.step(Event::TaskEnded { task, outcome }, success);
    }
}
