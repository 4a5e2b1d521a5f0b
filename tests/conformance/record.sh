#!/usr/bin/env bash
# Records Apache Spark's answers in spark.txt, or with the argument `libraries` those of GraphX and MLlib in
# libraries.txt, or with `sql` those of Spark SQL in queries.txt, tpch/ and parquet/. Needs Java 17 or later and Python 3.
# Spark is installed into the virtual environment $SPARK_VENV, unless it is there already.
set -euo pipefail
here=$(cd -- "$(dirname -- "$0")" && pwd)
version=4.3.0
class=Record answers=spark.txt
[[ ${1:-} != libraries ]] || class=Libraries answers=libraries.txt
venv=${SPARK_VENV:-${XDG_CACHE_HOME:-$HOME/.cache}/firesteel/pyspark-$version}

if [[ ! -x $venv/bin/spark-submit ]]; then
  python3 -m venv "$venv"
  "$venv/bin/pip" install --quiet "pyspark==$version"
fi
homes=("$venv"/lib/python*/site-packages/pyspark)
scratch=$(mktemp -d)
trap 'rm -rf -- "$scratch"' EXIT
export SPARK_HOME=${homes[0]} SPARK_LOCAL_IP=127.0.0.1 SPARK_LOCAL_DIRS=$scratch

if [[ ${1:-} == sql ]]; then
  # SQL's tests make the data, whether or not they pass.
  cd -- "$here"
  for arguments in 'record queries.sql queries.txt' 'parquet parquet' 'tpch ../../target/tpch-0.02 tpch 1'; do
    read -ra words <<<"$arguments"
    TZ=UTC PYSPARK_PYTHON=$venv/bin/python "$SPARK_HOME/bin/spark-submit" --master 'local[1]' --conf spark.ui.enabled=false \
      --conf spark.log.level=OFF --conf spark.sql.shuffle.partitions=1 "$here/../peers/spark_sql.py" "${words[@]}"
  done
  exit
fi

java -XX:TieredStopAtLevel=1 -cp "$SPARK_HOME/jars/*" scala.tools.nsc.Main -usejavacp -encoding UTF-8 \
  -d "$scratch/record.jar" "$here/$class.scala"
# One thread, so that every recording is the same; two attempts, for the cases that retry a task.
"$SPARK_HOME/bin/spark-submit" --master 'local[1,2]' --class "$class" \
  --conf spark.ui.enabled=false --conf spark.log.level=OFF "$scratch/record.jar" "$scratch"
mv -- "$scratch/$answers" "$here/$answers"
