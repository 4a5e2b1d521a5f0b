#!/usr/bin/env bash
# The older name of start-worker.sh.
exec "$(dirname -- "$(readlink -f -- "$0")")/start-worker.sh" "$@"
