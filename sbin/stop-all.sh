#!/usr/bin/env bash
# Stops the workers on every host in conf/workers, then the master on this machine.
set -euo pipefail
# shellcheck source=sbin/lib/environment.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/environment.sh"

takes_no_arguments "Stops the workers on every host in $conf_dir/workers, then the master." "$@"
# A host that is down must not keep the master running.
status=0
"$sbin/stop-workers.sh" || status=$?
"$sbin/stop-master.sh"
exit "$status"
