# shellcheck shell=bash
# Starts and stops one daemon, named by its role (master or worker) and its instance number.
#
# Beside each NAME.pid, which holds only the pid, NAME.birth tells that process from any other that is given
# the pid later, and NAME.ready holds what the daemon announced.

# shellcheck source=sbin/lib/environment.sh
source "$(dirname -- "${BASH_SOURCE[0]}")/environment.sh"

log_dir=${SPARK_LOG_DIR:-$SPARK_HOME/logs}
pid_dir=${SPARK_PID_DIR:-/tmp/firesteel-$EUID}
name_prefix=firesteel-${SPARK_IDENT_STRING:-$(id -un 2>/dev/null || true)}
kept_logs=${SPARK_LOG_MAX_FILES:-5}
start_timeout=${FIRESTEEL_START_TIMEOUT:-20}
# Longer than spark.worker.driverTerminateTimeout, for which a stopping worker may wait.
stop_timeout=${FIRESTEEL_STOP_TIMEOUT:-20}
require_count SPARK_LOG_MAX_FILES "$kept_logs"
require_count FIRESTEEL_START_TIMEOUT "$start_timeout"
require_count FIRESTEEL_STOP_TIMEOUT "$stop_timeout"

# Anyone can make a directory in /tmp, and whoever writes the pid files chooses what a stop script kills.
if [[ -z ${SPARK_PID_DIR:-} ]]; then
  mkdir -m 700 "$pid_dir" 2>/dev/null || true
  [[ -d $pid_dir && -O $pid_dir && ! -L $pid_dir ]] ||
    die "$pid_dir is not a directory of your own: set SPARK_PID_DIR to one that is"
fi

# Prints when a process started. Fails if it has exited, even if nothing has reaped it yet.
birth_of() {
  local stat fields
  if [[ -r /proc/sys/kernel/random/boot_id ]]; then
    { read -r stat <"/proc/$1/stat"; } 2>/dev/null || return 1
    read -ra fields <<<"${stat##*) }"
    [[ ${fields[0]} != [ZX] ]] && echo "$(</proc/sys/kernel/random/boot_id) ${fields[19]}"
  else
    LC_ALL=C TZ=UTC ps -o lstart= -p "$1"
  fi
}

# running_pid ROLE INSTANCE: prints the daemon's pid, and fails if there is none or the pid file is stale.
running_pid() {
  local files=$pid_dir/$name_prefix-$1-$2 pid birth
  { read -r pid <"$files.pid" && read -r birth <"$files.birth"; } 2>/dev/null || return 1
  [[ $pid =~ ^[0-9]+$ && $(birth_of "$pid") == "$birth" ]] && echo "$pid"
}

# announcement ROLE INSTANCE: prints what a running daemon announced: its URL or id, and its web URL.
announcement() {
  running_pid "$1" "$2" >/dev/null && cat -- "$pid_dir/$name_prefix-$1-$2.ready" 2>/dev/null
}

forget_daemon() {
  rm -f -- "$pid_dir/$name_prefix-$1-$2".{pid,birth,ready}
}

rotate_log() {
  local log=$1 age
  for ((age = kept_logs - 1; age > 0; age--)); do
    [[ ! -f $log.$age ]] || mv -f -- "$log.$age" "$log.$((age + 1))"
  done
  [[ ! -f $log ]] || mv -f -- "$log" "$log.1"
}

# launch ROLE INSTANCE LOG COMMAND...: runs the command out of reach of the terminal's signals.
launch() (
  local role=$1 instance=$2 log=$3 files=$pid_dir/$name_prefix-$1-$2 detach=nohup
  shift 3
  # Of two scripts that start at once, the second must see the first one's pid file.
  exec 9<"$pid_dir"
  flock 9 2>/dev/null || true
  ! running_pid "$role" "$instance" >/dev/null || die "another script has just started this $role"
  forget_daemon "$role" "$instance"
  rotate_log "$log"
  : >"$log"

  ! command -v setsid >/dev/null || detach=setsid
  "$detach" "$@" </dev/null >>"$log" 2>&1 9<&- &
  echo $! >"$files.pid"
  birth_of $! >"$files.birth" || true
)

# fail_start ROLE INSTANCE LOG MESSAGE
fail_start() {
  stop_daemon "$1" "$2" >/dev/null
  die "$4" "$(tail -n 10 -- "$3" | sed 's/^/  /')" "Log: $3"
}

# log_of ROLE INSTANCE
log_of() {
  printf '%s\n' "$log_dir/$name_prefix-$1-$2-$HOSTNAME.out"
}

# start_daemon ROLE INSTANCE WHAT_IT_WAITS_TO_DO ARGS...: returns when the daemon serves.
start_daemon() {
  local role=$1 instance=$2 goal=$3 binary dir ready log deadline=$((SECONDS + start_timeout))
  shift 3
  log=$(log_of "$role" "$instance")
  binary=$(find_binary "firesteel-$role")
  for dir in "$log_dir" "$pid_dir"; do
    { mkdir -p -- "$dir" && [[ -w $dir ]]; } ||
      die "cannot write to $dir: set SPARK_LOG_DIR and SPARK_PID_DIR to directories that you can write to"
  done

  launch "$role" "$instance" "$log" "$binary" "$@"
  trap 'fail_start "$role" "$instance" "$log" "interrupted, so the $role was stopped."' INT TERM
  until ready=$(grep -a -m 1 "^$role ready: " -- "$log"); do
    running_pid "$role" "$instance" >/dev/null ||
      fail_start "$role" "$instance" "$log" "the $role did not start:"
    ((SECONDS <= deadline)) || fail_start "$role" "$instance" "$log" \
      "the $role could not $goal within $start_timeout s (FIRESTEEL_START_TIMEOUT), and was stopped:"
    sleep 0.02
  done
  trap - INT TERM

  ready=${ready#"$role ready: "}
  echo "$ready" >"$pid_dir/$name_prefix-$role-$instance.ready"
  printf 'Started %s %s\n  Web: %s\n  Log: %s\n' "$role" "${ready% *}" "${ready##* }" "$log"
}

# await_exit ROLE INSTANCE
await_exit() {
  local deadline=$((SECONDS + stop_timeout))
  while running_pid "$1" "$2" >/dev/null; do
    ((SECONDS <= deadline)) || return 1
    sleep 0.02
  done
}

# stop_daemon ROLE INSTANCE: returns when the daemon has exited.
stop_daemon() {
  local role=$1 instance=$2 pid
  if pid=$(running_pid "$role" "$instance"); then
    kill -TERM "$pid" || true
    if ! await_exit "$role" "$instance"; then
      echo "The $role has not exited after $stop_timeout s: killing it." >&2
      kill -KILL "$pid" || true
      await_exit "$role" "$instance" || die "cannot stop the $role, process $pid"
    fi
    echo "Stopped $role (process $pid)"
  else
    echo "The $role (instance $instance) was no longer running: removed its stale pid file."
  fi
  forget_daemon "$role" "$instance"
}

# Prints every instance of a role that has a pid file, whatever SPARK_WORKER_INSTANCES says by now.
instances_of() {
  local file instance
  for file in "$pid_dir/$name_prefix-$1"-*.pid; do
    instance=${file#"$pid_dir/$name_prefix-$1-"}
    instance=${instance%.pid}
    [[ ! $instance =~ ^[0-9]+$ ]] || echo "$instance"
  done
}

stop_role() {
  local role=$1 instance found=false
  for instance in $(instances_of "$role"); do
    found=true
    stop_daemon "$role" "$instance"
  done
  $found || echo "No $role to stop."
}

# help_if_asked ROLE ARGS...: the options are the daemon's, so it describes them.
help_if_asked() {
  local binary
  if asks_for_help "${@:2}"; then
    binary=$(find_binary "firesteel-$1")
    printf '%s runs firesteel-%s in the background, with these options.\n\n' "${0##*/}" "$1"
    exec "$binary" --help
  fi
}

# Prints the URL of the master that start-master.sh started on this machine, or else the configured one.
master_url() {
  local announced host=${SPARK_MASTER_HOST:-${SPARK_LOCAL_IP:-127.0.0.1}}
  if announced=$(announcement master 1); then
    echo "${announced% *}"
  else
    [[ $host != *:* || $host == \[* ]] || host=[$host]
    echo "spark://$host:${SPARK_MASTER_PORT:-7077}"
  fi
}

# Prints the master URL among the arguments, and fails if there is none.
url_among() {
  local argument
  for argument; do
    if [[ $argument == spark://* ]]; then
      echo "$argument"
      return
    fi
  done
  return 1
}
