//! Every key that Firesteel reads.
//!
//! One entry gives a key its constant, its validation, its row in `docs/settings.md` and its place among
//! the "did you mean" suggestions:
//!
//! ```text
//! /// Description.
//! CONSTANT: Type = "name", FORMAT [, default "value"] [, env "VARIABLE"] [, alias "other name"];
//! ```

use std::path::PathBuf;
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use crate::registry::registry;
use crate::{DeployMode, RecoveryMode};

registry! {
    "Application" {
        /// Where the job runs: `local`, `local[N]`, `local[*]` or `spark://HOST:PORT`, with any standby masters
        /// after commas.
        MASTER: String = "spark.master", TEXT, default "local[*]";
        /// The application's name in logs and on the master's pages.
        APP_NAME: Option<String> = "spark.app.name", TEXT;
        /// The memory of each executor.
        EXECUTOR_MEMORY_MB: u64 = "spark.executor.memory", MEMORY, default "1g", env "SPARK_EXECUTOR_MEMORY";
        /// The cores of each executor. Unset, one executor on each worker takes all the cores granted there.
        EXECUTOR_CORES: Option<u32> = "spark.executor.cores", COUNT, env "SPARK_EXECUTOR_CORES";
        /// The most cores that the application takes in the whole cluster. Unset, the master's
        /// `spark.deploy.defaultCores` applies.
        CORES_MAX: Option<u32> = "spark.cores.max", COUNT;
        /// The most executors that the application takes.
        EXECUTOR_INSTANCES: Option<u32> = "spark.executor.instances", COUNT;
    }

    "Driver" {
        /// The memory that a cluster-mode driver takes of its worker, and the memory budget of local mode.
        DRIVER_MEMORY_MB: u64 = "spark.driver.memory", MEMORY, default "1g", env "SPARK_DRIVER_MEMORY";
        /// The name or address under which executors reach the driver.
        DRIVER_HOST: Option<String> = "spark.driver.host", TEXT;
        /// The address that the driver listens on, where it differs from `spark.driver.host`, as behind NAT.
        DRIVER_BIND_ADDRESS: Option<String> = "spark.driver.bindAddress", TEXT;
        /// The port that the driver listens on; 0 takes any free port.
        DRIVER_PORT: u16 = "spark.driver.port", PORT, default "0";
        /// The most serialized data that one action may return to the driver; 0 is unlimited.
        DRIVER_MAX_RESULT_SIZE: u64 = "spark.driver.maxResultSize", SIZE_LIMIT, default "1g";
        /// Whether the driver cleans up on SIGINT and SIGTERM, and then dies of the signal. Turn it off in a
        /// program that handles them itself.
        HANDLE_SIGNALS: bool = "firesteel.driver.handleSignals", FLAG, default "true";
    }

    "Cluster mode" {
        /// Where `firesteel-submit` runs the driver: on this machine, or on a worker.
        DEPLOY_MODE: DeployMode = "spark.submit.deployMode", DEPLOY_MODE, default "client";
        /// The cores that the driver takes of its worker.
        DRIVER_CORES: u32 = "spark.driver.cores", COUNT, default "1";
        /// Whether the driver is started again when it fails or loses its worker.
        DRIVER_SUPERVISE: bool = "spark.driver.supervise", FLAG, default "false";
        /// Whether `firesteel-submit` waits for the driver to end, and exits as it did.
        SUBMIT_WAIT: bool = "spark.standalone.submit.waitAppCompletion", FLAG, default "false";
        /// How long a worker lets a driver take to end after SIGTERM, before SIGKILL.
        DRIVER_TERMINATE_TIMEOUT: Duration = "spark.worker.driverTerminateTimeout", TIME_MILLIS, default "10s";
        /// The number of completed drivers that the master remembers.
        DEPLOY_RETAINED_DRIVERS: u32 = "spark.deploy.retainedDrivers", COUNT, default "200";
        /// The most drivers that may be waiting or running; the master refuses more.
        MAX_DRIVERS: u32 = "firesteel.master.maxDrivers", COUNT, default "10000";
        /// Where the master keeps uploaded binaries and files. Unset, `uploads` in the recovery directory, or else
        /// `work/uploads-PORT` in `SPARK_HOME`.
        UPLOAD_DIR: Option<PathBuf> = "firesteel.master.uploadDirectory", PATH;
        /// The largest binary or file that can be uploaded.
        MAX_UPLOAD_SIZE: u64 = "firesteel.master.maxUploadSize", SIZE, default "2g";
        /// The most that the master keeps of uploads. When those in use fill it, it refuses more.
        UPLOAD_CAPACITY: u64 = "firesteel.master.uploadCapacity", SIZE, default "16g";
        /// Whether the master serves `/v1/submissions` on a port of its own, besides its web port.
        REST_ENABLED: bool = "spark.master.rest.enabled", FLAG, default "false";
        /// That port.
        REST_PORT: u16 = "spark.master.rest.port", PORT, default "6066";
    }

    "Files" {
        /// The encoding of text input that has no byte-order mark, such as `gbk` or `latin1`, unless the job names
        /// one. Unset, UTF-8.
        INPUT_ENCODING: Option<String> = "firesteel.input.encoding", TEXT;
        /// Whether bytes that are not valid in the input's encoding become U+FFFD, and not an error.
        INPUT_LOSSY_DECODING: bool = "firesteel.input.lossyDecoding", FLAG, default "false";
        /// Local files to ship to executors, separated by commas, each as `PATH` or `PATH#NAME`.
        FILES: Option<String> = "spark.files", TEXT;
    }

    "Scheduling" {
        /// The number of partitions for `parallelize` and shuffles, unless the job gives one.
        DEFAULT_PARALLELISM: Option<u32> = "spark.default.parallelism", COUNT;
        /// The most input that one partition of a file holds.
        MAX_PARTITION_BYTES: u64 = "spark.files.maxPartitionBytes", SIZE, default "128m";
        /// The number of failures of one task that fails its job.
        TASK_MAX_FAILURES: u32 = "spark.task.maxFailures", COUNT, default "4";
        /// The number of failed attempts in a row of one stage that fails its job.
        STAGE_MAX_ATTEMPTS: u32 = "spark.stage.maxConsecutiveAttempts", COUNT, default "4";
        /// How long a task waits for an executor near its data before it runs elsewhere.
        LOCALITY_WAIT: Duration = "spark.locality.wait", WAIT_MILLIS, default "3s";
        /// The wait for the executor that has a task's partition cached. Unset, `spark.locality.wait`.
        LOCALITY_WAIT_PROCESS: Option<Duration> = "spark.locality.wait.process", WAIT_MILLIS;
        /// The wait for a host that has a task's data. Unset, `spark.locality.wait`.
        LOCALITY_WAIT_NODE: Option<Duration> = "spark.locality.wait.node", WAIT_MILLIS;
        /// The wait for the rack of such a host. Unset, `spark.locality.wait`.
        LOCALITY_WAIT_RACK: Option<Duration> = "spark.locality.wait.rack", WAIT_MILLIS;
        /// A file on the driver's host with lines of `HOST RACK`.
        TOPOLOGY_FILE: Option<String> = "firesteel.topology.file", TEXT;
        /// The cores that each task takes.
        TASK_CPUS: u32 = "spark.task.cpus", COUNT, default "1";
        /// Whether tasks that take only milliseconds are sent to an executor before it has a free core.
        SEND_AHEAD: bool = "firesteel.scheduler.sendAhead", FLAG, default "true";
        /// How jobs share the cores: `FIFO`, or `FAIR` among pools.
        SCHEDULER_MODE: String = "spark.scheduler.mode", TEXT, default "FIFO";
        /// The pools of `FAIR` mode, in Spark's XML format.
        POOLS_FILE: Option<String> = "spark.scheduler.allocation.file", TEXT;
        /// How long a killed task may go on before its executor exits to stop it.
        KILL_TIMEOUT: Duration = "spark.task.reaper.killTimeout", TIME_MILLIS, default "30s";
        /// How long a job waits while the application has no executor at all, before it fails. Unset, for ever.
        EXECUTOR_WAIT_TIMEOUT: Option<Duration> = "firesteel.executor.waitTimeout", TIME_SECONDS;
    }

    "Speculation" {
        /// Whether slow tasks get a second attempt elsewhere. Never in local mode.
        SPECULATION: bool = "spark.speculation", FLAG, default "false";
        /// The time between looks for slow tasks.
        SPECULATION_INTERVAL: Duration = "spark.speculation.interval", TIME_MILLIS, default "100ms";
        /// The share of a stage's tasks that must have succeeded first.
        SPECULATION_QUANTILE: f64 = "spark.speculation.quantile", FRACTION, default "0.75";
        /// How many times longer than the median a slow task has run.
        SPECULATION_MULTIPLIER: f64 = "spark.speculation.multiplier", FACTOR, default "1.5";
        /// No task counts as slow before this.
        SPECULATION_MIN_RUNTIME: Duration = "spark.speculation.minTaskRuntime", WAIT_MILLIS, default "100ms";
    }

    "Exclusion" {
        /// Whether executors and hosts on which tasks fail are avoided. Never in local mode.
        EXCLUSION: bool = "spark.excludeOnFailure.enabled", FLAG, default "false", alias "spark.blacklist.enabled";
        /// How long an exclusion from the whole application lasts.
        EXCLUSION_TIMEOUT: Duration = "spark.excludeOnFailure.timeout", TIME_MILLIS, default "1h";
        /// The failures of one task on an executor that keep it off that executor.
        EXCLUSION_TASK_EXECUTOR: u32 = "spark.excludeOnFailure.task.maxTaskAttemptsPerExecutor", COUNT, default "1";
        /// The failures of one task on a host that keep it off that host.
        EXCLUSION_TASK_NODE: u32 = "spark.excludeOnFailure.task.maxTaskAttemptsPerNode", COUNT, default "2";
        /// The failed tasks of one stage that exclude an executor from it.
        EXCLUSION_STAGE_EXECUTOR: u32 = "spark.excludeOnFailure.stage.maxFailedTasksPerExecutor", COUNT, default "2";
        /// The excluded executors of one stage that exclude their host from it.
        EXCLUSION_STAGE_NODE: u32 = "spark.excludeOnFailure.stage.maxFailedExecutorsPerNode", COUNT, default "2";
        /// The failed tasks, of stages that succeeded, that exclude an executor from the application.
        EXCLUSION_APP_EXECUTOR: u32 = "spark.excludeOnFailure.application.maxFailedTasksPerExecutor", COUNT, default "2";
        /// The excluded executors that exclude their host from the application.
        EXCLUSION_APP_NODE: u32 = "spark.excludeOnFailure.application.maxFailedExecutorsPerNode", COUNT, default "2";
        /// How long a task that no executor may run waits for one that may, before its job fails.
        UNSCHEDULABLE_TIMEOUT: Duration = "spark.scheduler.excludeOnFailure.unschedulableTaskSetTimeout", TIME_SECONDS, default "120s";
    }

    "Dynamic allocation" {
        /// Whether the number of executors follows the number of waiting tasks.
        DYNAMIC: bool = "spark.dynamicAllocation.enabled", FLAG, default "false";
        /// The fewest executors.
        DYNAMIC_MIN: u32 = "spark.dynamicAllocation.minExecutors", COUNT_FROM_ZERO, default "0";
        /// The most executors.
        DYNAMIC_MAX: Option<u32> = "spark.dynamicAllocation.maxExecutors", COUNT;
        /// The executors to start with, if more than the fewest and `spark.executor.instances`.
        DYNAMIC_INITIAL: u32 = "spark.dynamicAllocation.initialExecutors", COUNT_FROM_ZERO, default "0";
        /// How long tasks wait before more executors are asked for.
        DYNAMIC_BACKLOG: Duration = "spark.dynamicAllocation.schedulerBacklogTimeout", TIME_SECONDS, default "1s";
        /// The time between further requests. Unset, the same.
        DYNAMIC_SUSTAINED_BACKLOG: Option<Duration> = "spark.dynamicAllocation.sustainedSchedulerBacklogTimeout", TIME_SECONDS;
        /// How long an executor may be idle before it is given back.
        DYNAMIC_IDLE: Duration = "spark.dynamicAllocation.executorIdleTimeout", TIME_SECONDS, default "60s";
        /// The same for an executor with cached data. Unset, it is kept.
        DYNAMIC_CACHED_IDLE: Option<Duration> = "spark.dynamicAllocation.cachedExecutorIdleTimeout", TIME_SECONDS;
        /// Whether workers serve the application's shuffle files, so that those outlive their executors.
        SHUFFLE_SERVICE: bool = "spark.shuffle.service.enabled", FLAG, default "false";
    }

    "Shuffle and memory" {
        /// The most shuffle data that one task fetches at a time.
        MAX_SIZE_IN_FLIGHT: u64 = "spark.reducer.maxSizeInFlight", SIZE_MEBIBYTES, default "48m";
        /// Whether a task reads the shuffle files of other executors on its host from disk, and not through those.
        READ_HOST_LOCAL_DISK: bool = "spark.shuffle.readHostLocalDisk", FLAG, default "true";
        /// Whether shuffle files are compressed.
        SHUFFLE_COMPRESS: bool = "spark.shuffle.compress", FLAG, default "true";
        /// The share of an executor's memory that execution and cached data may use together.
        MEMORY_FRACTION: f64 = "spark.memory.fraction", FRACTION, default "0.6";
        /// The part of that share in which cached data is safe from eviction by execution.
        MEMORY_STORAGE_FRACTION: f64 = "spark.memory.storageFraction", FRACTION, default "0.5";
        /// Where shuffle and spill files go. Unset, the system's temporary directory.
        LOCAL_DIRS: Vec<PathBuf> = "spark.local.dir", DIRECTORIES, default "", env "SPARK_LOCAL_DIRS";
        /// Where `checkpoint` writes, unless the job names another place: a URL, or a path that every worker sees.
        CHECKPOINT_DIR: Option<String> = "spark.checkpoint.dir", TEXT;
    }

    "Network and logs" {
        /// The address that this host's processes listen on, unless a flag or another key names one.
        LOCAL_IP: Option<String> = "firesteel.localIp", TEXT, env "SPARK_LOCAL_IP";
        /// How long a starting driver, or `firesteel-submit`, tries to reach a master.
        MASTER_CONNECT_TIMEOUT: Duration = "firesteel.master.connectTimeout", TIME_SECONDS, default "5s";
        /// The time between an executor's heartbeats to its driver.
        HEARTBEAT_INTERVAL: Duration = "spark.executor.heartbeatInterval", TIME_MILLIS, default "10s";
        /// How long a peer may stay silent before it counts as lost.
        NETWORK_TIMEOUT: Duration = "spark.network.timeout", TIME_SECONDS, default "120s";
        /// The least severe messages that are logged. Unset, daemons log from `INFO` and jobs from `WARN`.
        LOG_LEVEL: Option<LevelFilter> = "spark.log.level", LEVEL;
    }

    "Master and workers" {
        /// Whether an application's cores are spread over as many workers as possible, or packed onto as few.
        DEPLOY_SPREAD_OUT: bool = "spark.deploy.spreadOut", FLAG, default "true",
            alias "spark.deploy.spreadOutApps";
        /// The cores of an application that does not set `spark.cores.max`. Unset, it takes all free cores.
        DEPLOY_DEFAULT_CORES: Option<u32> = "spark.deploy.defaultCores", COUNT;
        /// The number of executor failures in a row that fails an application with no executor running;
        /// negative is unlimited.
        DEPLOY_MAX_EXECUTOR_RETRIES: i32 = "spark.deploy.maxExecutorRetries", INTEGER, default "10";
        /// The number of completed applications that the master remembers, and keeps the history of.
        DEPLOY_RETAINED_APPLICATIONS: u32 = "spark.deploy.retainedApplications", COUNT, default "200";
        /// How long a worker may stay silent before the master counts it as dead.
        WORKER_TIMEOUT: Duration = "spark.worker.timeout", TIME_SECONDS, default "60s";
        /// The port of the master's pages. Unset, `SPARK_MASTER_WEBUI_PORT` or 8080.
        MASTER_UI_PORT: Option<u16> = "spark.master.ui.port", PORT;
        /// The port of a worker's pages. Unset, `SPARK_WORKER_WEBUI_PORT` or 8081.
        WORKER_UI_PORT: Option<u16> = "spark.worker.ui.port", PORT;
    }

    "Monitoring" {
        /// Whether the driver serves the application's pages.
        UI_ENABLED: bool = "spark.ui.enabled", FLAG, default "true";
        /// The port of those pages; 0 takes any free port.
        UI_PORT: u16 = "spark.ui.port", PORT, default "4040";
        /// How many ports above that one are tried, before any free one is taken.
        PORT_RETRIES: u32 = "spark.port.maxRetries", COUNT_FROM_ZERO, default "16";
        /// The number of jobs that an application's pages remember.
        UI_RETAINED_JOBS: u32 = "spark.ui.retainedJobs", COUNT, default "1000";
        /// The number of attempts at stages that they remember.
        UI_RETAINED_STAGES: u32 = "spark.ui.retainedStages", COUNT, default "1000";
        /// The number of tasks that they remember, of all stages together.
        UI_RETAINED_TASKS: u32 = "spark.ui.retainedTasks", COUNT, default "200000";
        /// Whether the driver shows progress bars, if its standard error is a terminal.
        SHOW_PROGRESS: bool = "spark.ui.showConsoleProgress", FLAG, default "true";
        /// Whether the driver sends its history to the master, which then serves the application's pages too.
        EVENT_LOG_ENABLED: bool = "spark.eventLog.enabled", FLAG, default "true";
        /// On the master: the directory of histories. Unset, `history` in the recovery directory, or else
        /// `work/history-PORT` in `SPARK_HOME`.
        EVENT_LOG_DIR: Option<String> = "spark.eventLog.dir", TEXT;
        /// On the master: the most disk that histories take, past which the oldest go.
        HISTORY_MAX_SIZE: u64 = "firesteel.history.maxSize", SIZE, default "2g";
        /// On the master: whether its page has kill buttons.
        UI_KILL_ENABLED: bool = "spark.ui.killEnabled", FLAG, default "true";
    }

    "Streaming" {
        /// Whether each source is slowed to what the batches can keep up with.
        BACKPRESSURE: bool = "spark.streaming.backpressure.enabled", FLAG, default "false";
        /// With back-pressure: the records a second that each source starts at.
        BACKPRESSURE_INITIAL_RATE: u32 = "spark.streaming.backpressure.initialRate", COUNT, default "10000";
        /// With back-pressure: the records a second below which no source is slowed.
        BACKPRESSURE_MIN_RATE: u32 = "spark.streaming.backpressure.pid.minRate", COUNT, default "100";
        /// The most records a second from each source, unless `with_max_rate` says otherwise; 0 is unlimited.
        STREAMING_MAX_RATE: u32 = "spark.streaming.receiver.maxRate", COUNT_FROM_ZERO, default "0";
        /// The most records a second from each Kafka partition; 0 is unlimited.
        KAFKA_MAX_RATE: u32 = "spark.streaming.kafka.maxRatePerPartition", COUNT_FROM_ZERO, default "0";
        /// Whether Ctrl-C and SIGTERM let a stream finish what it has received. A second signal ends it at once.
        STOP_GRACEFULLY: bool = "spark.streaming.stopGracefullyOnShutdown", FLAG, default "true";
    }

    "SQL" {
        /// The partitions of every shuffle in a query. Unset, each gets as many as its size calls for.
        SQL_SHUFFLE_PARTITIONS: Option<u32> = "spark.sql.shuffle.partitions", COUNT;
        /// The bytes of rows, in memory, that a shuffle aims to give each of its partitions.
        SQL_PARTITION_BYTES: u64 = "spark.sql.adaptive.advisoryPartitionSizeInBytes", SIZE, default "64m";
        /// The largest side of a join, in memory, that is sent to every executor in place of a shuffle.
        SQL_BROADCAST_BYTES: u64 = "spark.sql.autoBroadcastJoinThreshold", SIZE_OR_NONE, default "32m";
        /// The most bytes of a table's files that one task reads.
        SQL_SCAN_BYTES: u64 = "spark.sql.files.maxPartitionBytes", SIZE, default "128m";
    }

    "Work directory" {
        /// Whether a worker removes the directories of finished executors and drivers.
        CLEANUP: bool = "spark.worker.cleanup.enabled", FLAG, default "true";
        /// The time between a worker's sweeps. It also sweeps when it starts.
        CLEANUP_INTERVAL: Duration = "spark.worker.cleanup.interval", TIME_SECONDS, default "5min";
        /// How long a finished process's directory is kept.
        CLEANUP_TTL: Duration = "spark.worker.cleanup.appDataTtl", TIME_SECONDS, default "7d";
        /// The most disk that those directories take together, past which the oldest go; 0 is unlimited.
        CLEANUP_MAX_SIZE: u64 = "firesteel.worker.cleanup.maxSize", SIZE_LIMIT, default "10g";
        /// On a worker: the size at which the older part of an executor's or driver's `stdout` or `stderr` moves to a
        /// numbered file; 0 is unlimited.
        ROLLING_MAX_SIZE: u64 = "spark.executor.logs.rolling.maxSize", SIZE_LIMIT, default "128m";
        /// The numbered files that are kept of each.
        ROLLING_MAX_FILES: u32 = "spark.executor.logs.rolling.maxRetainedFiles", COUNT_FROM_ZERO, default "3";
    }

    "Recovery" {
        /// Where the master keeps its state, so that it or a standby can carry on after it dies.
        RECOVERY_MODE: RecoveryMode = "spark.deploy.recoveryMode", RECOVERY_MODE, default "NONE";
        /// The directory of `FILESYSTEM` mode.
        RECOVERY_DIR: Option<PathBuf> = "spark.deploy.recoveryDirectory", PATH;
        /// The servers of `ZOOKEEPER` mode, as `HOST:PORT,HOST:PORT`.
        ZOOKEEPER_URL: Option<String> = "spark.deploy.zookeeper.url", TEXT;
        /// The node under which this cluster's masters hold their election and keep their state.
        ZOOKEEPER_DIR: String = "spark.deploy.zookeeper.dir", TEXT, default "/spark";
        /// How long a leader may be out of touch with ZooKeeper before a standby takes over.
        ZOOKEEPER_SESSION_TIMEOUT: Duration = "firesteel.zookeeper.sessionTimeout", TIME_SECONDS, default "10s";
        /// How long a new master waits for workers and applications to return. Unset, `spark.worker.timeout`.
        RECOVERY_TIMEOUT: Option<Duration> = "spark.deploy.recoveryTimeout", TIME_SECONDS;
    }

    "Security" {
        /// The cluster's credential. Unset, `credential.pem` in the conf directory, if it is there.
        CREDENTIAL_FILE: Option<PathBuf> = "firesteel.credential.file", PATH, env "FIRESTEEL_CREDENTIAL_FILE";
        /// Whether the credential is required on loopback too.
        AUTHENTICATE: bool = "spark.authenticate", FLAG, default "false";
        /// Whether a process without a credential may listen beyond loopback, where anyone can have it run any program.
        OPEN_CLUSTER: bool = "firesteel.security.open", FLAG, default "false";
        /// Whether even the state of the cluster and its applications is shown only with the credential or a token.
        UI_RESTRICTED: bool = "firesteel.ui.restricted", FLAG, default "false";
        /// Without a credential: further host names, separated by commas, under which browsers may submit, kill and
        /// read logs.
        UI_ALLOWED_HOSTS: Option<String> = "firesteel.ui.allowedHosts", TEXT;
        /// The most connections that one port holds at a time; more are closed at once.
        MAX_CONNECTIONS: u32 = "firesteel.network.maxConnections", COUNT, default "32768";
    }
}
