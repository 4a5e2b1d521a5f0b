//! What an operator can choose about a master.

use std::time::Duration;

use firesteel_conf::{Conf, keys};
use firesteel_rpc::Address;
use jiff::tz::TimeZone;

#[derive(Clone, Debug)]
pub struct Settings {
    /// As advertised.
    pub address: Address,
    pub web_address: Address,
    pub spread_out: bool,
    /// The limit of an application that sets none.
    pub default_cores: Option<u32>,
    /// `None` retries for ever.
    pub max_executor_retries: Option<u32>,
    pub retained_applications: usize,
    pub retained_drivers: usize,
    pub max_drivers: usize,
    pub worker_timeout: Duration,
    pub recovery_timeout: Duration,
    /// False on a port that nobody can have known, so that no application can return from an earlier master.
    pub may_have_predecessor: bool,
    /// Of the dates in ids and on pages.
    pub time_zone: TimeZone,
}

impl Settings {
    pub fn new(conf: &Conf, address: Address, web_address: Address) -> Self {
        Self {
            address,
            web_address,
            spread_out: conf.get(&keys::DEPLOY_SPREAD_OUT),
            default_cores: conf.get(&keys::DEPLOY_DEFAULT_CORES),
            max_executor_retries: conf.get(&keys::DEPLOY_MAX_EXECUTOR_RETRIES).try_into().ok(),
            retained_applications: conf.get(&keys::DEPLOY_RETAINED_APPLICATIONS) as usize,
            retained_drivers: conf.get(&keys::DEPLOY_RETAINED_DRIVERS) as usize,
            max_drivers: conf.get(&keys::MAX_DRIVERS) as usize,
            worker_timeout: conf.get(&keys::WORKER_TIMEOUT),
            recovery_timeout: conf.get(&keys::RECOVERY_TIMEOUT).unwrap_or(conf.get(&keys::WORKER_TIMEOUT)),
            may_have_predecessor: true,
            time_zone: TimeZone::system(),
        }
    }

    pub fn heartbeat_interval(&self) -> Duration {
        (self.worker_timeout / 4).max(Duration::from_millis(1))
    }

    /// Bounds how late a time-out is noticed.
    pub fn tick_interval(&self) -> Duration {
        self.heartbeat_interval().min(Duration::from_secs(1))
    }
}
