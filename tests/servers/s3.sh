#!/usr/bin/env bash
# An S3 server (moto) on a free loopback port, and Amazon's client for it (boto3).
#   s3.sh install    fetches both
#   s3.sh ARGS...    see s3.py
set -euo pipefail
# shellcheck source=tests/servers/install.sh
source "$(dirname -- "$0")/install.sh"
home=$cache/s3

fetch() {
  new_venv "$home"
  "$home/bin/pip" install -q 'moto[s3]>=5,<6' flask flask-cors
}

if [[ ${1:-} == install ]]; then
  install_once "$home" fetch
else
  exec "$home/bin/python" "$(dirname -- "$0")/s3.py" "$@"
fi
