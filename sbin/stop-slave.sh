#!/usr/bin/env bash
# The older name of stop-worker.sh.
exec "$(dirname -- "$(readlink -f -- "$0")")/stop-worker.sh" "$@"
