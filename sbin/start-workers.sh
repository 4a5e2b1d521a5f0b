#!/usr/bin/env bash
# Starts workers on every host in conf/workers, and returns when they have registered.
set -euo pipefail
# shellcheck source=sbin/lib/hosts.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/hosts.sh"

usage_if_asked "[spark://HOST:PORT] [OPTIONS]
Runs start-worker.sh with these options on every host in $conf_dir/workers, or else on this machine.
Without a URL, the workers join the master that start-master.sh started." "$@"

if ! url=$(url_among "$@"); then
  url=$(master_url)
  set -- "$url" "$@"
fi
read_hosts
for host in "${hosts[@]}"; do
  if [[ $url == spark://127.* || $url == spark://localhost:* ]] && ! is_this_machine "$host"; then
    echo "warning: $host cannot reach a master at $url: set SPARK_MASTER_HOST, and restart the master" >&2
    break
  fi
done
on_all_hosts start-worker.sh "$@"
