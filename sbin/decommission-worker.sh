#!/usr/bin/env bash
# Has every worker on this machine finish its running tasks and leave, and returns when they have.
set -euo pipefail
# shellcheck source=sbin/lib/daemon.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/daemon.sh"

takes_no_arguments "Has every worker on this machine finish its running tasks and leave." "$@"

leaving=()
for instance in $(instances_of worker); do
  if pid=$(running_pid worker "$instance"); then
    kill -PWR "$pid"
    echo "Decommissioning worker (process $pid). To end its tasks now, run stop-worker.sh."
    leaving+=("$instance")
  fi
done
((${#leaving[@]} > 0)) || echo "No worker to decommission."

for instance in "${leaving[@]}"; do
  until await_exit worker "$instance"; do :; done
  forget_daemon worker "$instance"
done
