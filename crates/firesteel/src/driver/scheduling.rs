//! From an application's settings and files to the scheduler's.

use std::collections::BTreeMap;
use std::time::Duration;

use firesteel_conf::{Conf, Key, keys};
use firesteel_scheduler::{DynamicAllocation, Exclusion, LocalityWait, Mode, Pool, Settings, Speculation};

use super::Target;
use crate::{Error, Result};

/// From its launch to its report. Well below the time after which an executor hands a waiting task back.
const BRIEF_TASK: Duration = Duration::from_millis(10);

pub(super) fn settings(conf: &Conf, target: &Target) -> Result<Settings> {
    let wait = |key: &Key<Option<Duration>>| conf.get(key).unwrap_or_else(|| conf.get(&keys::LOCALITY_WAIT));
    let common = Settings {
        max_stage_attempts: conf.get(&keys::STAGE_MAX_ATTEMPTS),
        task_cpus: conf.get(&keys::TASK_CPUS),
        locality_wait: LocalityWait {
            process: wait(&keys::LOCALITY_WAIT_PROCESS),
            node: wait(&keys::LOCALITY_WAIT_NODE),
            rack: wait(&keys::LOCALITY_WAIT_RACK),
        },
        mode: mode(&conf.get(&keys::SCHEDULER_MODE))
            .map_err(|cause| Error::usage(format!("spark.scheduler.mode: {cause}")))?,
        pools: read(conf.get(&keys::POOLS_FILE), "spark.scheduler.allocation.file", pools)?,
        racks: read(conf.get(&keys::TOPOLOGY_FILE), "firesteel.topology.file", racks)?,
        ..Settings::default()
    };
    let (cores, flag) = match target {
        Target::Local { threads, .. } => (Some(*threads), "the N of local[N]"),
        Target::Cluster(_) => (conf.get(&keys::EXECUTOR_CORES), "--executor-cores"),
    };
    if let Some(cores) = cores.filter(|&cores| cores < common.task_cpus) {
        let needed = common.task_cpus;
        return Err(Error::usage(format!(
            "no task could run: spark.task.cpus is {needed}, but an executor has {cores}. Raise {flag}"
        )));
    }
    let (interval, timeout) = (conf.get(&keys::HEARTBEAT_INTERVAL), conf.get(&keys::NETWORK_TIMEOUT));
    if matches!(target, Target::Cluster(_)) && interval >= timeout {
        return Err(Error::usage(format!(
            "every executor would count as hung: spark.executor.heartbeatInterval is {interval:?}, but \
             spark.network.timeout only {timeout:?}. Make the interval several times shorter"
        )));
    }
    Ok(match target {
        Target::Local { max_failures, .. } => Settings { max_task_failures: *max_failures, ..common },
        Target::Cluster(_) => Settings {
            max_task_failures: conf.get(&keys::TASK_MAX_FAILURES),
            speculation: conf.get(&keys::SPECULATION).then(|| speculation(conf)),
            exclusion: conf.get(&keys::EXCLUSION).then(|| exclusion(conf)),
            unschedulable_timeout: conf.get(&keys::UNSCHEDULABLE_TIMEOUT),
            dynamic_allocation: conf.get(&keys::DYNAMIC).then(|| dynamic_allocation(conf)).transpose()?,
            shuffle_service: conf.get(&keys::SHUFFLE_SERVICE),
            send_ahead: (common.task_cpus == 1 && conf.get(&keys::SEND_AHEAD)).then_some(BRIEF_TASK),
            ..common
        },
    })
}

fn speculation(conf: &Conf) -> Speculation {
    Speculation {
        interval: conf.get(&keys::SPECULATION_INTERVAL),
        quantile: conf.get(&keys::SPECULATION_QUANTILE),
        multiplier: conf.get(&keys::SPECULATION_MULTIPLIER),
        min_runtime: conf.get(&keys::SPECULATION_MIN_RUNTIME),
    }
}

fn exclusion(conf: &Conf) -> Exclusion {
    Exclusion {
        timeout: conf.get(&keys::EXCLUSION_TIMEOUT),
        task_attempts_per_executor: conf.get(&keys::EXCLUSION_TASK_EXECUTOR),
        task_attempts_per_node: conf.get(&keys::EXCLUSION_TASK_NODE),
        stage_tasks_per_executor: conf.get(&keys::EXCLUSION_STAGE_EXECUTOR),
        stage_executors_per_node: conf.get(&keys::EXCLUSION_STAGE_NODE),
        app_tasks_per_executor: conf.get(&keys::EXCLUSION_APP_EXECUTOR),
        app_executors_per_node: conf.get(&keys::EXCLUSION_APP_NODE),
    }
}

fn dynamic_allocation(conf: &Conf) -> Result<DynamicAllocation> {
    let (min, max) = (conf.get(&keys::DYNAMIC_MIN), conf.get(&keys::DYNAMIC_MAX).unwrap_or(u32::MAX));
    let initial =
        min.max(conf.get(&keys::DYNAMIC_INITIAL)).max(conf.get(&keys::EXECUTOR_INSTANCES).unwrap_or(0));
    if initial > max {
        return Err(Error::usage(format!(
            "spark.dynamicAllocation.maxExecutors is {max}, but minExecutors, initialExecutors or --num-executors asks for {initial}"
        )));
    }
    let backlog_timeout = conf.get(&keys::DYNAMIC_BACKLOG);
    Ok(DynamicAllocation {
        min,
        max,
        initial,
        backlog_timeout,
        sustained_backlog_timeout: conf.get(&keys::DYNAMIC_SUSTAINED_BACKLOG).unwrap_or(backlog_timeout),
        idle_timeout: conf.get(&keys::DYNAMIC_IDLE),
        cached_idle_timeout: conf.get(&keys::DYNAMIC_CACHED_IDLE),
        cores_per_executor: conf.get(&keys::EXECUTOR_CORES).unwrap_or_else(|| conf.get(&keys::TASK_CPUS)),
    })
}

fn read<T: Default>(path: Option<String>, key: &str, parse: fn(&str) -> Result<T, String>) -> Result<T> {
    let Some(path) = path else { return Ok(T::default()) };
    let text = std::fs::read_to_string(path.strip_prefix("file://").unwrap_or(&path))
        .map_err(|error| error.to_string());
    text.and_then(|text| parse(text.trim_start_matches('\u{feff}')))
        .map_err(|cause| Error::usage(format!("cannot read {path} ({key}): {cause}")))
}

fn mode(text: &str) -> Result<Mode, String> {
    match text.to_ascii_uppercase().as_str() {
        "FIFO" => Ok(Mode::Fifo),
        "FAIR" => Ok(Mode::Fair),
        _ => Err(format!("`{text}` is not a mode: write FIFO or FAIR")),
    }
}

fn pools(xml: &str) -> Result<Vec<Pool>, String> {
    let document = roxmltree::Document::parse(xml).map_err(|error| error.to_string())?;
    let pool = |element: roxmltree::Node<'_, '_>| {
        let name = element.attribute("name").filter(|_| element.has_tag_name("pool"));
        let mut pool =
            Pool::new(name.ok_or("each element inside <allocations> must be a <pool name=\"...\">")?);
        for field in element.children().filter(roxmltree::Node::is_element) {
            let (tag, text) = (field.tag_name().name(), field.text().unwrap_or_default().trim());
            let number = |least: u32| {
                let wrong = || {
                    format!(
                        "the {tag} of pool {} must be a whole number of at least {least}, not `{text}`",
                        pool.name
                    )
                };
                text.parse().ok().filter(|&number| number >= least).ok_or_else(wrong)
            };
            match tag {
                "schedulingMode" => pool.mode = mode(text)?,
                "weight" => pool.weight = number(1)?,
                "minShare" => pool.min_share = number(0)?,
                _ => {
                    return Err(format!(
                        "a pool has a schedulingMode, a weight and a minShare, but no {tag}"
                    ));
                }
            }
        }
        Ok(pool)
    };
    document.root_element().children().filter(roxmltree::Node::is_element).map(pool).collect()
}

fn racks(text: &str) -> Result<BTreeMap<String, String>, String> {
    let mut racks = BTreeMap::new();
    for (number, line) in (1..).zip(text.lines()) {
        match line.split('#').next().unwrap_or_default().split_whitespace().collect::<Vec<_>>()[..] {
            [] => {}
            [host, rack] => drop(racks.insert(host.to_owned(), rack.to_owned())),
            _ => return Err(format!("line {number} is not `HOST RACK`")),
        }
    }
    Ok(racks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pools_are_read_from_sparks_format() {
        let xml = "<?xml version=\"1.0\"?>\r\n<!-- two pools --><allocations><pool name=\"a &amp; b\">\
                   <schedulingMode> fair </schedulingMode><weight>3</weight><minShare>2</minShare></pool>\
                   <pool name=\"c\"/></allocations>";
        let first = Pool { weight: 3, min_share: 2, mode: Mode::Fair, ..Pool::new("a & b") };
        assert_eq!(pools(xml).unwrap(), [first, Pool::new("c")]);
        for (inside, complaint) in [
            ("<pool/>", "<pool name="),
            ("<pool name='a'><weight>0</weight></pool>", "at least 1"),
            ("<pool name='a'><minshare>1</minshare></pool>", "no minshare"),
            ("<pool name='a'><schedulingMode>LIFO</schedulingMode></pool>", "FIFO or FAIR"),
        ] {
            assert!(pools(&format!("<allocations>{inside}</allocations>")).unwrap_err().contains(complaint));
        }
    }

    #[test]
    fn racks_are_read_with_comments_and_any_spacing() {
        let found = racks("# hosts\r\n\r\nnode1\t/r1 # first\r\n  node2 /r2").unwrap();
        assert_eq!(
            Vec::from_iter(found),
            [("node1", "/r1"), ("node2", "/r2")].map(|(a, b)| (a.to_owned(), b.to_owned()))
        );
        assert_eq!(racks("a b\nlonely").unwrap_err(), "line 2 is not `HOST RACK`");
    }
}
