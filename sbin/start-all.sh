#!/usr/bin/env bash
# Starts the master on this machine, then workers on every host in conf/workers.
set -euo pipefail
# shellcheck source=sbin/lib/hosts.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/hosts.sh"

takes_no_arguments "Starts the master on this machine, then workers on every host in $conf_dir/workers." "$@"
# A mistake in the list should be found before anything has started.
read_hosts
if running_pid master 1 >/dev/null; then
  echo "The master is already running at $(master_url)"
else
  "$sbin/start-master.sh"
fi
exec "$sbin/start-workers.sh"
