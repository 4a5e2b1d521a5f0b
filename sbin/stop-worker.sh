#!/usr/bin/env bash
# Stops every worker on this machine, and returns when they have exited.
set -euo pipefail
# shellcheck source=sbin/lib/daemon.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/daemon.sh"

takes_no_arguments "Stops every worker on this machine." "$@"
stop_role worker
