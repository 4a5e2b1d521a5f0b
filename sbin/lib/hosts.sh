# shellcheck shell=bash
# Runs a script on every worker host.

# shellcheck source=sbin/lib/daemon.sh
source "$(dirname -- "${BASH_SOURCE[0]}")/daemon.sh"

# The path of a credential for start-worker.sh on other hosts, if there is one to carry.
credential=

# Sets `hosts` from conf/workers or conf/slaves. With neither file, this machine is the only host.
read_hosts() {
  local file=${SPARK_WORKERS:-${SPARK_SLAVES:-}} host
  hosts=()
  if [[ -n $file ]]; then
    [[ -f $file ]] || die "cannot find $file, which SPARK_WORKERS or SPARK_SLAVES names"
  elif [[ -f $conf_dir/workers ]]; then
    file=$conf_dir/workers
  elif [[ -f $conf_dir/slaves ]]; then
    file=$conf_dir/slaves
  else
    hosts=(localhost)
    return
  fi
  # Drops a byte-order mark and comments, and leaves one word on each line.
  while read -r host; do
    [[ $host =~ ^[[:alnum:]_:][[:alnum:]_:.@%-]*$ ]] ||
      die "\`$host\` in $file is not a host name: write one host on each line, and save the file as UTF-8"
    hosts+=("$host")
  done < <(LC_ALL=C sed $'1s/^\xef\xbb\xbf//; s/#.*//' <"$file" | tr -s '[:space:]' '\n' | awk 'NF && !seen[$0]++')
  ((${#hosts[@]} > 0)) || die "$file names no host: write one on each line, or remove the file to use localhost"
}

is_this_machine() {
  [[ $1 == localhost || $1 == 127.* || $1 == ::1 || $1 == "$HOSTNAME" ]]
}

# on_host HOST SCRIPT ARGS...: Firesteel must be at the same path on every host.
on_host() {
  local host=$1 script=$sbin/$2 options word command=
  shift 2
  if is_this_machine "$host"; then
    "$script" "$@"
  else
    # Password prompts from several hosts at once cannot be answered, so ssh must not ask.
    read -ra options <<<"${SPARK_SSH_OPTS:--o BatchMode=yes -o ConnectTimeout=10 -o StrictHostKeyChecking=accept-new}"
    for word in "$script" ${credential:+--receive-credential} "$@"; do
      command+=" '${word//\'/\'\\\'\'}'"
    done
    # -T, because a terminal would echo the credential.
    # shellcheck disable=SC2029 # The command is quoted above for the remote shell.
    ssh "${options[@]}" -T "$host" "$command" <"${credential:-/dev/null}"
  fi
}

# on_all_hosts SCRIPT ARGS...: runs on all `hosts` at once, and fails if it failed on any.
on_all_hosts() {
  local index pids=() failed=() stream
  outputs=$(mktemp -d)
  trap 'rm -rf -- "$outputs"' EXIT
  for index in "${!hosts[@]}"; do
    on_host "${hosts[index]}" "$@" </dev/null >"$outputs/$index" 2>&1 &
    pids+=($!)
  done
  for index in "${!hosts[@]}"; do
    stream=1
    if ! wait "${pids[index]}"; then
      stream=2
      failed+=("${hosts[index]}")
    fi
    sed "s/^/${hosts[index]}: /" <"$outputs/$index" >&"$stream"
  done
  ((${#failed[@]} == 0)) || die "$1 failed on ${#failed[@]} of ${#hosts[@]} hosts: ${failed[*]}"
}
