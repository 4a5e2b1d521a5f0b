//! The application's executors, and what each has been sent.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::mpsc as std_mpsc;

use bytes::Bytes;
use firesteel_executor::Executor;
use firesteel_rpc::proto::{self, release, to_executor};
use firesteel_rpc::{Reassembly, pieces};
use firesteel_scheduler::{ExecutorId, StageKey};
use tokio::sync::mpsc;

pub(super) enum Link {
    Local(Executor),
    Remote(mpsc::UnboundedSender<to_executor::Message>),
}

pub(super) struct Attached {
    pub(super) id: ExecutorId,
    pub(super) host: String,
    /// Of its `Blocks` service; empty in local mode.
    pub(super) address: String,
    pub(super) worker_id: String,
    /// Of its worker's shuffle service.
    pub(super) worker_address: String,
    pub(super) scratch_dirs: Vec<String>,
    pub(super) cores: u32,
    pub(super) link: Link,
}

pub(super) struct Member {
    attached: Attached,
    stages: HashSet<StageKey>,
    pub(super) results: Reassembly,
}

impl Member {
    pub(super) fn address(&self) -> &str {
        &self.attached.address
    }

    pub(super) fn send(&mut self, message: to_executor::Message) {
        match &mut self.attached.link {
            // A broken stream is reported by its reader.
            Link::Remote(sender) => drop(sender.send(message)),
            Link::Local(executor) => {
                if let Err(error) = executor.handle(message) {
                    tracing::error!("the local executor refused an order: {error}");
                }
            }
        }
    }

    /// Sends the task's stage first, if this is the executor's first task of it.
    pub(super) fn launch(&mut self, task: proto::LaunchTask, stage: &Bytes) {
        if self.stages.insert(StageKey(task.stage_key)) {
            for (data, last) in pieces(stage.clone()) {
                self.send(to_executor::Message::Stage(proto::StagePiece {
                    stage_key: task.stage_key,
                    data,
                    last,
                }));
            }
        }
        self.send(to_executor::Message::Launch(task));
    }

    pub(super) fn release(&mut self, what: release::What) {
        self.send(to_executor::Message::Release(proto::Release { what: Some(what) }));
    }
}

/// How an executor ended, as its worker saw it. That comes a moment after the broken stream.
enum Obituary {
    Awaited(Vec<std_mpsc::Sender<String>>),
    Known(String),
}

#[derive(Default)]
pub(super) struct Executors {
    live: BTreeMap<ExecutorId, Member>,
    gone: HashMap<ExecutorId, Obituary>,
    /// The streams of released executors that have not ended yet.
    retired: HashMap<ExecutorId, Link>,
}

impl Executors {
    /// False for an id that is or was in use; dropping the link ends the newcomer.
    pub(super) fn add(&mut self, attached: Attached) -> bool {
        let is_new = !self.has_known(attached.id);
        if is_new {
            self.live.insert(
                attached.id,
                Member { attached, stages: HashSet::new(), results: Reassembly::default() },
            );
        }
        is_new
    }

    pub(super) fn has_known(&self, id: ExecutorId) -> bool {
        self.live.contains_key(&id) || self.gone.contains_key(&id)
    }

    /// Keeps its stream open after [`Self::remove`], until its end is recorded.
    pub(super) fn retire(&mut self, id: ExecutorId) {
        if let Some(Link::Remote(sender)) = self.live.get(&id).map(|member| &member.attached.link) {
            self.retired.insert(id, Link::Remote(sender.clone()));
        }
    }

    /// `None` unless it was live until now.
    pub(super) fn remove(&mut self, id: ExecutorId) -> Option<Member> {
        self.gone.entry(id).or_insert(Obituary::Awaited(Vec::new()));
        self.live.remove(&id)
    }

    /// True if it had been retired.
    pub(super) fn record_end(&mut self, id: ExecutorId, how: &str) -> bool {
        if let Some(Obituary::Awaited(readers)) = self.gone.insert(id, Obituary::Known(how.to_owned())) {
            readers.into_iter().for_each(|reader| drop(reader.send(how.to_owned())));
        }
        self.retired.remove(&id).is_some()
    }

    /// `None` for an executor that lives.
    pub(super) fn how_it_ended(&mut self, id: ExecutorId) -> Option<std_mpsc::Receiver<String>> {
        let (sender, receiver) = std_mpsc::channel();
        match self.gone.get_mut(&id)? {
            Obituary::Awaited(readers) => readers.push(sender),
            Obituary::Known(how) => drop(sender.send(how.clone())),
        }
        Some(receiver)
    }

    pub(super) fn get(&mut self, id: ExecutorId) -> Option<&mut Member> {
        self.live.get_mut(&id)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.live.is_empty()
    }

    pub(super) fn cores(&self) -> u32 {
        self.live.values().map(|member| member.attached.cores).sum()
    }

    pub(super) fn addresses(&self) -> BTreeMap<u32, String> {
        self.live.iter().map(|(id, member)| (id.0, member.address().to_owned())).collect()
    }

    /// Of those that share a host.
    pub(super) fn scratch_dirs(&self) -> BTreeMap<u32, proto::ScratchDirs> {
        let mut on_host = HashMap::<&str, usize>::new();
        self.live.values().for_each(|member| *on_host.entry(&member.attached.host).or_default() += 1);
        let neighbours =
            self.live.values().map(|member| &member.attached).filter(|it| on_host[&*it.host] > 1);
        neighbours
            .map(|it| (it.id.0, proto::ScratchDirs { host: it.host.clone(), paths: it.scratch_dirs.clone() }))
            .collect()
    }

    pub(super) fn release(&mut self, what: release::What) {
        self.live.values_mut().for_each(|member| member.release(what));
    }

    pub(super) fn release_stage(&mut self, stage: StageKey) {
        for member in self.live.values_mut() {
            if member.stages.remove(&stage) {
                member.release(release::What::StageKey(stage.0));
            }
        }
    }
}
