#!/usr/bin/env bash
# Starts SPARK_WORKER_INSTANCES workers on this machine, and returns when they have registered.
# Takes the master URL; options go to firesteel-worker.
# With --receive-credential, it first stores the cluster's credential, which it reads from standard input.
set -euo pipefail
# shellcheck source=sbin/lib/daemon.sh
source "$(dirname -- "$(readlink -f -- "$0")")/lib/daemon.sh"

help_if_asked worker "$@"
url=$(url_among "$@") ||
  die "give the master's URL, as start-master.sh prints it: ${0##*/} spark://HOST:PORT [OPTIONS]"
instances=${SPARK_WORKER_INSTANCES:-1}
require_count SPARK_WORKER_INSTANCES "$instances"

# Ports are taken out of the options, because each instance needs its own.
port=
webui_port=
options=()
receives_credential=false
while (($# > 0)); do
  case $1 in
    --receive-credential) receives_credential=true ;;
    --port=*) port=${1#*=} ;;
    --webui-port=*) webui_port=${1#*=} ;;
    --port | -p | --webui-port)
      (($# > 1)) || die "$1 needs a port number"
      if [[ $1 == --webui-port ]]; then webui_port=$2; else port=$2; fi
      shift
      ;;
    *) options+=("$1") ;;
  esac
  shift
done

if $receives_credential; then
  worker=$(find_binary firesteel-worker)
  "$worker" --receive-credential "${options[@]}"
fi

# The first instance's port, counted up. 0 stays 0, and what is not a number is for the worker to refuse.
port_of_instance() {
  if [[ $1 =~ ^[1-9][0-9]*$ ]]; then echo $(($1 + instance - 1)); else echo "$1"; fi
}

started=false
running=()
for ((instance = 1; instance <= instances; instance++)); do
  if pid=$(running_pid worker "$instance"); then
    running+=("$pid")
    continue
  fi
  SPARK_WORKER_PORT=$(port_of_instance "${SPARK_WORKER_PORT:-}") \
  SPARK_WORKER_WEBUI_PORT=$(port_of_instance "${SPARK_WORKER_WEBUI_PORT:-}") \
    start_daemon worker "$instance" "register with $url" "${options[@]}" \
    ${port:+--port "$(port_of_instance "$port")"} \
    ${webui_port:+--webui-port "$(port_of_instance "$webui_port")"}
  started=true
done

if ! $started; then
  next=$((instances + 1))
  while running_pid worker "$next" >/dev/null; do ((next++)); done
  die "a worker is already running on this machine (process ${running[*]})." \
    "To add another: SPARK_WORKER_INSTANCES=$next $0 $url" \
    "To stop them all: $sbin/stop-worker.sh"
fi
