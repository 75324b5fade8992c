#!/usr/bin/env bash
# Runs a command in new network, mount, PID and cgroup namespaces that a kubelet can live in.
# The network has no uplink, and everything inside ends when the command does.
set -euo pipefail
cgroups=/sys/fs/cgroup

if [ $$ != 1 ]; then
  # Our cgroups go under the caller's, so that its limits bind the pods too.
  join() { mkdir "$1" && echo "$1" >>"$CLUSTER_DIR/cgroups"; }
  if [ -f $cgroups/cgroup.controllers ]; then
    parent=$cgroups$(sed -n 's/^0:://p' /proc/self/cgroup)
    # With cgroup v2, only an ancestor that has no processes of its own can hand controllers down.
    until [ "${parent%/}" = $cgroups ] || grep -qw cpu "$parent/cgroup.subtree_control"; do parent=$(dirname "$parent"); done
    join "$parent/startup-boost-$$"
  else
    while IFS=: read -r _ controllers path; do
      parent=$cgroups/${controllers#name=}${path%/}
      [ -n "$controllers" ] && [ -d "$parent" ] || continue
      join "$parent/startup-boost-$$"
      if [ "$controllers" = cpuset ]; then
        for file in cpuset.cpus cpuset.mems; do cat "$parent/$file" >"$parent/startup-boost-$$/$file"; done
        echo 1 >"$parent/startup-boost-$$/cgroup.clone_children"
      fi
      export HIERARCHIES="${HIERARCHIES:-} $controllers"
    done < <(cat /proc/self/cgroup)
  fi
  while read -r own; do echo $$ >"$own/cgroup.procs"; done <"$CLUSTER_DIR/cgroups"
  exec unshare --net --mount --pid --cgroup --uts --ipc --fork --kill-child --mount-proc "$0" "$@"
fi

mount --make-rshared /
mount -t tmpfs hidden $cgroups
if [ -n "${HIERARCHIES:-}" ]; then
  for controllers in $HIERARCHIES; do
    mkdir "$cgroups/${controllers#name=}"
    mount -t cgroup -o "${controllers/name=/none,name=}" cgroup "$cgroups/${controllers#name=}"
  done
else
  mount -t cgroup2 cgroup $cgroups
  mkdir $cgroups/init && echo $$ >$cgroups/init/cgroup.procs
  sed 's/\w\+/+&/g' $cgroups/cgroup.controllers >$cgroups/cgroup.subtree_control
fi
for folder in /run /var/log /var/lib; do mount -t tmpfs private $folder; done

# The kubelet would change these for the whole machine. It gets files that already hold what it wants.
while read -r setting value; do
  copy=$(mktemp -p /run) && echo "$value" >"$copy" && mount --bind "$copy" "/proc/sys/$setting"
done <<SETTINGS
vm/overcommit_memory 1
vm/panic_on_oom 0
kernel/panic 10
kernel/panic_on_oops 1
kernel/keys/root_maxkeys 1000000
kernel/keys/root_maxbytes 25000000
SETTINGS

ip link set lo up
ip address add 10.96.0.1/32 dev lo
ip link add pods address 02:00:00:00:00:01 type bridge
ip address add 10.244.0.1/16 dev pods
ip link set pods up

# This shell stays as PID 1, to reap the runtime's orphans.
"$@" &
wait $!
