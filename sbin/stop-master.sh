#!/usr/bin/env bash
# Stops the master on this machine, and returns when it has exited.
set -euo pipefail
# shellcheck source=sbin/lib/daemon.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/daemon.sh"

takes_no_arguments "Stops the master on this machine." "$@"
stop_role master
