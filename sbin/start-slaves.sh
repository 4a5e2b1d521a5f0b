#!/usr/bin/env bash
# The older name of start-workers.sh.
exec "$(dirname -- "$(readlink -f -- "$0")")/start-workers.sh" "$@"
