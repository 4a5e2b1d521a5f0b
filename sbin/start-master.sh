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

if created=$(grep -a -m 1 '^credential created: ' -- "$(log_of master 1)"); then
  cat <<END
Created the cluster's credential: ${created#credential created: }
  Keep it secret: whoever has it can run any program on the cluster.
  start-workers.sh carries it to the workers. Copy it yourself, with \`scp -p\`, to the conf directory of each
  standby master and of each host that submits jobs.
END
fi
