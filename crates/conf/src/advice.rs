//! Warnings about keys that Firesteel does not read.

use crate::registry;

/// Parts of the names of keys that tune or feed a JVM.
const JVM_ONLY: &[&str] = &[
    "ClassPath",
    "JavaOptions",
    "MemoryOverhead",
    ".extraLibraryPath",
    ".memoryOverhead",
    "spark.cleaner.periodicGC",
    "spark.extraListeners",
    "spark.jars",
    "spark.kryo",
    "spark.memory.offHeap",
    "spark.plugins",
    "spark.serializer",
    "spark.unsafe",
];

/// The second words of Spark's own keys. Under any other word, a key is the job's own.
const SPARK_FAMILIES: &str = "acls admin app archives authenticate barrier blacklist blockManager broadcast \
    buffer checkpoint cleaner connect cores dead decommission default deploy diskStore driver \
    dynamicAllocation eventLog excludeOnFailure executor extraListeners file files graphx hadoop hadoopRDD \
    history io jars kerberos kryo kryoserializer kubernetes local locality log logConf master memory mesos \
    metrics modify network plugins port pyspark python r rdd redaction reducer resources rpc scheduler \
    security serializer shuffle speculation sql ssl stage standalone storage streaming submit task ui unsafe \
    worker yarn";

/// Keys that are read without being in the registry.
fn is_read_elsewhere(key: &str) -> bool {
    key.starts_with("spark.executorEnv.") || key.starts_with("spark.hadoop.")
}

pub(crate) fn on_kept(key: &str) -> Option<String> {
    if registry::find(key).is_some() || is_read_elsewhere(key) {
        return None;
    }
    let family = key.strip_prefix("spark.").and_then(|rest| rest.split('.').next());
    let is_sparks = family.is_some_and(|family| SPARK_FAMILIES.split(' ').any(|known| known == family));
    let is_jobs_own = family.is_some() && !is_sparks;

    if is_sparks && JVM_ONLY.iter().any(|part| key.contains(part)) {
        Some(format!("{key} is ignored: it is for the JVM, and Firesteel runs none"))
    } else if let Some(meant) = nearest(key, is_jobs_own) {
        Some(format!("{key} is not a setting: did you mean {meant}?"))
    } else if is_sparks {
        Some(format!("{key} has no effect in Firesteel: docs/settings.md lists the keys that do"))
    } else if is_jobs_own {
        None
    } else {
        Some(format!("{key} is not a setting: docs/settings.md lists them all"))
    }
}

pub(crate) fn on_dropped(key: &str) -> String {
    match nearest(key, false).or_else(|| nearest(&format!("spark.{key}"), true)) {
        Some(meant) => format!("{key} is ignored: did you mean {meant}?"),
        None => format!("{key} is ignored: keys start with `spark.` or `firesteel.`"),
    }
}

/// The registered key that `key` is a slip for. `strict` is for keys that may well be meant as they are:
/// `spark.myapp.name` is only two letters from `spark.app.name`.
fn nearest(key: &str, strict: bool) -> Option<&'static str> {
    let key = key.to_ascii_lowercase();
    let tolerance = if strict { 1 + key.len() / 20 } else { 2 };
    let distance = |name: &str| {
        let name = name.to_ascii_lowercase();
        let cut_short = name.strip_prefix(&key).is_some_and(|rest| !rest.contains('.'));
        let wrong_prefix = name.split_once('.').map(|name| name.1) == key.split_once('.').map(|key| key.1);
        let distance = strsim::osa_distance(&key, &name);
        (distance <= tolerance || wrong_prefix || (cut_short && !strict)).then_some(distance)
    };
    registry::specs()
        .flat_map(|spec| [Some(spec.name), spec.alias])
        .flatten()
        .filter_map(|name| Some((distance(name)?, name)))
        .min()
        .map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use crate::Conf;

    fn warnings(key: &str) -> String {
        Conf::from_entries([(key.to_owned(), "1".to_owned())]).unwrap().warnings().join("\n")
    }

    #[test]
    fn a_slip_gets_a_suggestion() {
        for key in [
            "spark.executor.memroy",
            "spark.executor.mem",
            "spark.exectuor.memory",
            "spark.Executor.Memory",
            "sprak.executor.memory",
            "firesteel.executor.memory",
            "executor.memory",
        ] {
            assert!(warnings(key).ends_with("did you mean spark.executor.memory?"), "{}", warnings(key));
        }
    }

    #[test]
    fn other_keys_say_why_nothing_happens() {
        for (key, reason) in [
            ("spark.executor.memoryOverhead", "JVM"),
            ("spark.driver.extraJavaOptions", "JVM"),
            ("spark.serializer", "JVM"),
            ("spark.yarn.queue", "no effect"),
            ("spark.files.overwrite", "no effect"),
            ("firesteel.turbo", "not a setting"),
            ("colour", "keys start with"),
        ] {
            assert!(warnings(key).contains(reason), "{key}: {}", warnings(key));
        }
    }

    #[test]
    fn registered_keys_and_a_jobs_own_are_silent() {
        for key in ["spark.cores.max", "spark.myapp.name", "spark.myapp.ClassPath", "spark.executorEnv.TZ"] {
            assert_eq!(warnings(key), "");
        }
    }
}
