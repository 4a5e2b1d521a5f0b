# shellcheck shell=bash
# Sourced first by every script: finds the installation, and reads conf/spark-env.sh.

sbin=$(CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." && pwd)
project=$(dirname -- "$sbin")

die() {
  printf 'error: %s\n' "$1" >&2
  shift
  (($# == 0)) || printf '%s\n' "$@" >&2
  exit 1
}

# With a value after it, -h names a host, as in Spark.
asks_for_help() {
  [[ " $* " == *" --help "* || $* == -h ]]
}

# usage_if_asked USAGE ARGS...
usage_if_asked() {
  if asks_for_help "${@:2}"; then
    printf 'Usage: %s %s\n' "${0##*/}" "$1"
    exit 0
  fi
}

# takes_no_arguments DESCRIPTION ARGS...
takes_no_arguments() {
  usage_if_asked $'\n'"$1" "${@:2}"
  (($# == 1)) || die "${0##*/} takes no arguments: put settings in $conf_dir/spark-env.sh"
}

# require_count NAME VALUE
require_count() {
  [[ $2 =~ ^[1-9][0-9]{0,5}$ ]] || die "\`$2\` is not a valid $1: write a whole number of at least 1"
}

# Prints the path of one of Firesteel's binaries.
find_binary() {
  local name=$1 dir
  if [[ -n ${FIRESTEEL_BIN_DIR:-} ]]; then
    [[ -x $FIRESTEEL_BIN_DIR/$name ]] ||
      die "FIRESTEEL_BIN_DIR is $FIRESTEEL_BIN_DIR, which holds no $name: correct it or unset it"
    printf '%s\n' "$FIRESTEEL_BIN_DIR/$name"
    return
  fi
  for dir in "$project/bin" ${CARGO_TARGET_DIR:+"$CARGO_TARGET_DIR/release"} "$project/target/release"; do
    if [[ -x $dir/$name ]]; then
      printf '%s\n' "$dir/$name"
      return
    fi
  done
  command -v "$name" || die "cannot find $name: run \`cargo build --release\` in $project"
}

export SPARK_HOME=${SPARK_HOME:-$project}
conf_dir=${SPARK_CONF_DIR:-$SPARK_HOME/conf}

if [[ -f $conf_dir/spark-env.sh ]]; then
  # The file is the operator's: it need not export what it sets, or hold to this script's strictness. Standard input
  # is kept from it, because that may be carrying the credential.
  set -a +eu
  if grep -q $'\r' "$conf_dir/spark-env.sh"; then
    eval "$(tr -d '\r' <"$conf_dir/spark-env.sh")" </dev/null
  else
    # shellcheck source=/dev/null
    source "$conf_dir/spark-env.sh" </dev/null
  fi
  set +a -eu
fi
# Tells the binaries not to read it again, which would undo what a script sets for one of them.
export SPARK_ENV_LOADED=1
