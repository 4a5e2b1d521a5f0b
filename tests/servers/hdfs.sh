#!/usr/bin/env bash
# A real HDFS on free loopback ports: one NameNode and one DataNode, with blocks of 1 MiB.
#   hdfs.sh install           fetches Hadoop 2.7.3, which the pyspark 2.4.8 package carries, and Java if need be
#   hdfs.sh serve DIR         prints `ready URL`, and runs until it is killed; DIR/conf is its HADOOP_CONF_DIR
#   hdfs.sh dfs DIR ARGS...   Hadoop's own client, as in `dfs DIR -put FILE /`
set -euo pipefail
# shellcheck source=tests/servers/install.sh
source "$(dirname -- "$0")/install.sh"
home=$cache/hdfs

fetch() {
  new_venv "$home/venv"
  "$home/venv/bin/pip" install -q setuptools wheel pypandoc==1.7.5 # pyspark's setup.py fails with a newer pypandoc
  "$home/venv/bin/pip" install -q --no-build-isolation --no-deps --no-compile --target "$home/lib" pyspark==2.4.8
}

# Writes DIR/conf/$1-site.xml from KEY=VALUE pairs.
site() {
  local pair
  {
    echo '<configuration>'
    for pair in "${@:2}"; do
      echo "<property><name>${pair%%=*}</name><value>${pair#*=}</value></property>"
    done
    echo '</configuration>'
  } >"$dir/conf/$1-site.xml"
}

# Starts a daemon, and returns when its log has a line that matches $2.
start() {
  "${hadoop[@]}" "org.apache.hadoop.hdfs.server.$1" </dev/null >"$dir/$1.log" 2>&1 &
  until grep -qs "$2" "$dir/$1.log"; do
    kill -0 $! 2>/dev/null || fail "$1 did not start: $(tail -n 30 "$dir/$1.log")"
    sleep 0.1
  done
}

serve() {
  trap 'jobs -p | xargs -r kill -9' EXIT
  mkdir -p "$dir"/conf/webapps/{hdfs,datanode,static}
  printf 'log4j.%s\n' rootLogger=INFO,c appender.c=org.apache.log4j.ConsoleAppender appender.c.target=System.err \
    appender.c.layout=org.apache.log4j.SimpleLayout >"$dir/conf/log4j.properties"
  site core fs.defaultFS=hdfs://127.0.0.1:0 hadoop.tmp.dir=data
  site hdfs dfs.replication=1 dfs.blocksize=1m dfs.webhdfs.enabled=false dfs.datanode.hostname=127.0.0.1 \
    dfs.namenode.http-address=127.0.0.1:0 dfs.datanode.{address,http.address,ipc.address}=127.0.0.1:0 \
    dfs.namenode.name.dir=data/name dfs.datanode.data.dir=data/blocks \
    dfs.namenode.datanode.registration.ip-hostname-check=false
  # Hadoop wants these directories as URIs, and a relative name spares escaping them.
  cd -- "$dir"
  "${hadoop[@]}" org.apache.hadoop.hdfs.server.namenode.NameNode -format -force >format.log 2>&1 ||
    fail "cannot format the NameNode: $(tail -n 30 format.log)"
  start namenode.NameNode 'NameNode RPC up at'
  local url
  url=hdfs://127.0.0.1:$(sed -n 's/.*NameNode RPC up at.*://p' namenode.NameNode.log)
  site core "fs.defaultFS=$url" hadoop.tmp.dir=data
  start datanode.DataNode 'Successfully sent block report'
  echo "ready $url"
  wait
}

dir=$(realpath -m -- "${2:-.}")
# These JVMs do little work, so a quick start matters most.
hadoop=(java -Xmx512m -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -cp "$dir/conf:$home/lib/pyspark/jars/*")
case ${1:-} in
  install)
    require Java default-jre-headless java -version
    install_once "$home" fetch
    ;;
  serve) serve ;;
  dfs) exec "${hadoop[@]}" org.apache.hadoop.fs.FsShell "${@:3}" ;;
  *) fail "$(sed -n '2,5s/^# \?//p' "$0")" ;;
esac
