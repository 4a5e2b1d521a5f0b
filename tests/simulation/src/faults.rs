//! Everything that goes wrong, apart from late and repeated messages and failing tasks.

use std::time::Duration;

use firesteel_master::Event;
use firesteel_rpc::proto::ExecutorState;

use crate::driver::{self, Report};
use crate::executor::{self, Name};
use crate::network::{Happening, Stream};
use crate::scenario::TIMEOUT;
use crate::worker;
use crate::world::World;

impl World {
    pub(crate) fn cause_fault(&mut self) {
        if self.net.now >= self.net.calm_from {
            return;
        }
        self.net.after(0..2 * self.fault_interval, Happening::Fault);
        match if self.only_masters_fail { 10 } else { self.net.rng.u32(..11) } {
            10 => self.crash_master(),
            0..4 => {
                if let Some(&name) = self.net.rng.choice(self.executors.keys()) {
                    self.strike_executor(name);
                }
            }
            4..6 => {
                let index = self.net.rng.usize(..self.workers.len());
                let worker = &self.workers[index];
                if worker.id.is_some() && worker.frozen_until <= self.net.now {
                    self.strike_worker(index);
                }
            }
            _ => {
                let index = self.net.rng.usize(..self.drivers.len());
                if self.drivers[index].is_running() {
                    self.strike_application(index);
                }
            }
        }
    }

    fn strike_executor(&mut self, name: Name) {
        let executor = self.executors.get_mut(&name).unwrap();
        match self.net.rng.u32(..10) {
            0..3 => {
                self.net.cut(Stream::FromExecutor(name));
                if self.executors[&name].started {
                    let closed = driver::Input::Executor(name.id, Report::Closed);
                    self.net.after(10..50, Happening::Driver(name.app, closed));
                }
                self.exit(name, ExecutorState::Failed);
            }
            3 if executor.started => {
                // Each end learns of the broken stream in its own time.
                self.drivers[name.app].harm.losses += 1;
                self.net.after(0..3000, Happening::Executor(name, executor::Input::DriverLost));
                let closed = driver::Input::Executor(name.id, Report::Closed);
                self.net.after(0..3000, Happening::Driver(name.app, closed));
            }
            4 => {
                let thaw = self.net.later(100..60_000);
                self.freeze(name, thaw);
            }
            5 | 6 => executor.sick = true,
            _ => {
                let Some(&(dataset, partition)) = self.net.rng.choice(&executor.blocks) else { return };
                executor.blocks.remove(&(dataset, partition));
                // A block whose file is corrupt goes without a word.
                if self.net.rng.bool() {
                    self.tell_driver(name, Report::Block { dataset, partition, present: false });
                }
            }
        }
    }

    fn freeze(&mut self, name: Name, thaw: Duration) {
        let executor = self.executors.get_mut(&name).unwrap();
        executor.frozen_until = executor.frozen_until.max(thaw);
        self.drivers[name.app].harm.losses += 1;
        let timeout = self.net.now + TIMEOUT;
        if thaw > timeout {
            self.net.at(timeout, Happening::Driver(name.app, driver::Input::Silence(name.id)));
        }
    }

    fn strike_worker(&mut self, index: usize) {
        match self.net.rng.u32(..6) {
            0 => self.end_worker(index),
            // The power fails: only a time-out tells the master.
            1 => {
                self.workers[index].link = None;
                self.end_worker(index);
            }
            2 => {
                let thaw = self.net.later(100..60_000);
                self.workers[index].frozen_until = thaw;
                self.count_loss();
                for name in self.executors_of(index).map(|(name, _)| name).collect::<Vec<_>>() {
                    self.freeze(name, thaw);
                }
            }
            3 => self.decommission(index),
            _ => {
                let Some(link) = self.workers[index].link.take() else { return };
                self.net.cut(Stream::ToMaster(link));
                self.net.after(0..3000, Happening::Worker(index, worker::Input::Reconnect));
                self.net.after(0..6000, Happening::Master(Event::Closed(link)));
            }
        }
    }

    fn strike_application(&mut self, index: usize) {
        let (driver, net) = (&mut self.drivers[index], &mut self.net);
        match net.rng.u32(..40) {
            0 => driver.exit(net),
            1 if driver.is_attached() => {
                net.cut(Stream::ToMaster(driver.link));
                net.after(10..3000, Happening::Master(Event::Closed(driver.link)));
                net.after(0..3000, Happening::Driver(index, driver::Input::MasterLost(driver.link)));
            }
            2..8 => {
                if let Some(&job) = net.rng.choice(driver.jobs.keys()) {
                    driver.cancel(job, net);
                    // Lets the driver notice if that was its last job.
                    net.after(0..1, Happening::Driver(index, driver::Input::Tick));
                }
            }
            8..12 if driver.plan.datasets.len() > 1 => driver.drop_dataset(net),
            _ => {
                let recent = driver.files.values_mut().rev().take(8);
                for file in recent.filter(|_| net.rng.u32(..4) == 0) {
                    file.deleted = true;
                    driver.harm.losses += 1;
                }
            }
        }
    }
}
