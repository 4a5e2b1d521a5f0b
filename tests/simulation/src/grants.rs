//! Keeps its own books from the master's events and actions, and checks each executor that it grants.

use std::collections::{BTreeMap, BTreeSet};

use firesteel_master::{Action, Event, Link};
use firesteel_rpc::proto::{ExecutorState, from_application, from_worker, to_application, to_worker};

#[derive(Default)]
pub(crate) struct Grants {
    applications: BTreeMap<Link, Application>,
    decommissioned: BTreeSet<Link>,
}

struct Application {
    max_cores: u32,
    max_executors: u32,
    /// The cores of each executor that has not ended.
    executors: BTreeMap<u32, u32>,
}

impl Grants {
    pub(crate) fn hear(&mut self, event: &Event) {
        match event {
            Event::FromApplication(link, from_application::Message::Register(request)) => {
                let application = Application {
                    max_cores: request.max_cores.unwrap_or(u32::MAX),
                    max_executors: request.initial_executors.or(request.max_executors).unwrap_or(u32::MAX),
                    executors: BTreeMap::new(),
                };
                self.applications.insert(*link, application);
            }
            Event::FromApplication(link, from_application::Message::Resume(claim)) => {
                self.hear(&Event::FromApplication(
                    *link,
                    from_application::Message::Register(claim.application.clone().unwrap()),
                ));
                let held = claim.executors.iter().map(|held| (held.executor_id, held.cores));
                self.applications.get_mut(link).unwrap().executors = held.collect();
            }
            Event::FromApplication(link, from_application::Message::RequestExecutors(request)) => {
                self.applications.get_mut(link).unwrap().max_executors = request.total;
            }
            Event::FromWorker(link, from_worker::Message::Register(request)) if request.decommissioned => {
                self.decommissioned.insert(*link);
            }
            Event::FromWorker(link, from_worker::Message::Decommission(_)) => {
                self.decommissioned.insert(*link);
            }
            _ => {}
        }
    }

    pub(crate) fn check(&mut self, action: &Action) {
        match action {
            Action::ToWorker(link, to_worker::Message::Launch(_)) => {
                assert!(!self.decommissioned.contains(link), "a decommissioned worker is given an executor");
            }
            Action::ToApplication(link, to_application::Message::Executor(update)) => {
                let Application { max_cores, max_executors, executors } =
                    self.applications.get_mut(link).unwrap();
                match update.state() {
                    ExecutorState::Launching => {
                        executors.insert(update.executor_id, update.cores);
                        assert!(
                            executors.len() as u32 <= *max_executors,
                            "an application gets too many executors"
                        );
                        assert!(
                            executors.values().sum::<u32>() <= *max_cores,
                            "an application gets too many cores"
                        );
                    }
                    ExecutorState::Running | ExecutorState::Decommissioned => {}
                    _ => drop(executors.remove(&update.executor_id).expect("an executor ends twice")),
                }
            }
            _ => {}
        }
    }
}
