#!/usr/bin/env bash
# A real ZooKeeper on loopback, which grants any session time-out from 0.2 to 60 seconds.
#   zookeeper.sh install                  installs Debian's package, if need be
#   zookeeper.sh serve DIR PORT [-D...]   becomes the server, with its data in DIR and its log on standard error
set -euo pipefail
# shellcheck source=tests/servers/install.sh
source "$(dirname -- "$0")/install.sh"
jars=/usr/share/java

case ${1:-} in
  install) require ZooKeeper zookeeper test -e "$jars/zookeeper.jar" ;;
  serve)
    mkdir -p -- "$2"
    cd -- "$2"
    # Tests kill the server but never the host, so its writes need not reach the disk.
    printf '%s\n' clientPortAddress=127.0.0.1 "clientPort=$3" dataDir=./data tickTime=100 maxSessionTimeout=60000 \
      maxClientCnxns=0 admin.enableServer=false forceSync=no preAllocSize=1024 >zoo.cfg
    exec java -Xmx512m -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData "${@:4}" \
      -cp "$jars/zookeeper.jar:$jars/slf4j-simple.jar" org.apache.zookeeper.server.ZooKeeperServerMain ./zoo.cfg
    ;;
  *) fail "$(sed -n '2,4s/^# \?//p' "$0")" ;;
esac
