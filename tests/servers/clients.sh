#!/usr/bin/env bash
# Other people's programs that read Firesteel's pages or feed its streams.
#   clients.sh browser    installs Chromium and its driver, if need be
#   clients.sh kcat       installs that Kafka client, if need be
#   clients.sh metrics    installs Prometheus's own parser, if need be, and prints the samples on standard input as JSON
set -euo pipefail
# shellcheck source=tests/servers/install.sh
source "$(dirname -- "$0")/install.sh"
parser=$cache/prometheus

install_parser() {
  new_venv "$parser"
  "$parser/bin/pip" install -q prometheus-client
}

case ${1:-} in
  browser) require 'Chromium and chromedriver' 'chromium chromium-driver' command -v chromedriver ;;
  kcat) require kcat kcat command -v kcat ;;
  metrics)
    install_once "$parser" install_parser </dev/null >&2
    exec "$parser/bin/python" -c '
import json, sys
from prometheus_client.parser import text_string_to_metric_families as families
print(json.dumps([sample._asdict() for family in families(sys.stdin.read()) for sample in family.samples]))'
    ;;
  *) fail "$(sed -n '2,5s/^# \?//p' "$0")" ;;
esac
