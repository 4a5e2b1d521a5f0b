#!/usr/bin/env bash
# Starts the master on this machine, and returns when it serves. Options go to firesteel-master.
set -euo pipefail
# shellcheck source=sbin/lib/daemon.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/daemon.sh"

help_if_asked master "$@"
if pid=$(running_pid master 1); then
  die "the master is already running at $(master_url), as process $pid: stop it with $sbin/stop-master.sh"
fi
start_daemon master 1 "open its ports" --create-credential-if-needed "$@"
