#!/usr/bin/env bash
# Stops the workers on every host in conf/workers.
set -euo pipefail
# shellcheck source=sbin/lib/hosts.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/hosts.sh"

takes_no_arguments "Stops the workers on every host in $conf_dir/workers, or else on this machine." "$@"
read_hosts
on_all_hosts stop-worker.sh
