# shellcheck shell=bash
# Installs what a test server needs, once for all checkouts.

cache=${XDG_CACHE_HOME:-$HOME/.cache}/firesteel-tests

fail() {
  echo "$*" >&2
  exit 1
}

# require WHAT DEBIAN_PACKAGE PROBE...: installs the package if the probe fails.
require() {
  "${@:3}" >/dev/null 2>&1 && return
  if ((EUID != 0)) || ! command -v apt-get >/dev/null; then
    fail "these tests need $1: install it (on Debian or Ubuntu, the package $2) and run them again"
  fi
  mkdir -p "$cache"
  flock "$cache/apt.lock" sh -c "apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq -y $2"
}

new_venv() {
  require 'Python 3 with venv' python3-venv python3 -c 'import ensurepip'
  python3 -m venv "$1"
}

# install_once DIR FUNCTION: has the function fill the directory, unless that has been done to the end.
install_once() {
  mkdir -p "$cache"
  exec 9>"$1.lock"
  flock 9
  if [[ ! -e $1/installed ]]; then
    rm -rf -- "$1"
    "$2"
    touch "$1/installed"
  fi
}
