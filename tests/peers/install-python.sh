#!/usr/bin/env bash
# Installs one of the Python packages that SQL's tests and benchmark use, and prints the directory of its programs.
#   install-python.sh tpchgen | sail
set -euo pipefail
# shellcheck source=tests/servers/install.sh
source "$(dirname -- "$0")/../servers/install.sh"
case ${1:-} in
  tpchgen) packages=(tpchgen-cli==4.0.0) ;;
  sail) packages=(pysail==0.7.2 pyspark-client==4.1.1) ;;
  *) fail "usage: install-python.sh tpchgen | sail" ;;
esac
venv=$cache/${packages[0]/==/-}

fetch() {
  new_venv "$venv"
  "$venv/bin/pip" install -q "${packages[@]}"
}

install_once "$venv" fetch >&2
echo "$venv/bin"
