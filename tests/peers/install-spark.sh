#!/usr/bin/env bash
# Installs Apache Spark from its Python package, compiles Jobs.scala into the jar that is named, and prints SPARK_HOME.
set -euo pipefail
here=$(dirname -- "$0")
# shellcheck source=tests/servers/install.sh
source "$here/../servers/install.sh"
venv=$cache/spark-4.3.0

install_spark() {
  new_venv "$venv"
  "$venv/bin/pip" install -q pyspark==4.3.0
}

require Java default-jre-headless java -version >&2
install_once "$venv" install_spark >&2
home=$(echo "$venv"/lib/python*/site-packages/pyspark)
[[ $1 -nt $here/Jobs.scala ]] || java -cp "$home/jars/*" scala.tools.nsc.Main -usejavacp -d "$1" "$here/Jobs.scala" >&2
echo "$home"
