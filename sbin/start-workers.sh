#!/usr/bin/env bash
# Starts workers on every host in conf/workers, and returns when they have registered.
set -euo pipefail
# shellcheck source=sbin/lib/hosts.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/hosts.sh"

usage_if_asked "[spark://HOST:PORT] [OPTIONS]
Runs start-worker.sh with these options on every host in $conf_dir/workers, or else on this machine.
Other hosts are sent the cluster's credential, if this one has it.
Without a URL, the workers join the masters that spark.master lists, if it lists several, or else the one
that start-master.sh started." "$@"

worker=$(find_binary firesteel-worker)
if ! url=$(url_among "$@"); then
  url=$("$worker" --print master "$@")
  # A list must reach the workers whole. A single URL gives way to what is known of the master itself.
  if [[ $url != *,* ]] && { [[ -z $url || -n ${SPARK_MASTER_HOST:-} ]] || running_pid master 1 >/dev/null; }; then
    url=$(master_url)
  fi
  set -- "$url" "$@"
fi
credential=$("$worker" --print credential-file "$@")
read_hosts
for host in "${hosts[@]}"; do
  if [[ $url == spark://127.* || $url == spark://localhost:* ]] && ! is_this_machine "$host"; then
    echo "warning: $host cannot reach a master at $url: set SPARK_MASTER_HOST, and restart the master" >&2
    break
  fi
done
on_all_hosts start-worker.sh "$@"
