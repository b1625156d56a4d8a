#!/usr/bin/env bash
# Runs a command beside a one-node SLURM cluster from Debian's packages. The cluster lives in
# private network, mount and process namespaces: it listens only on their loopback, leaves the
# host's configuration alone, and ends with this script.
set -euo pipefail

if [ "${1:-}" != --inside ]; then
    [ "$(id -u)" = 0 ] || { echo "the SLURM tests need root" >&2; exit 2; }
    packages=(slurmctld slurmd slurm-client munge iproute2)
    if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "${packages[@]}" 2>/dev/null | grep -cx installed)" != ${#packages[@]} ]; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
    fi
    exec unshare --net --mount --uts --pid --fork --kill-child --mount-proc "$0" --inside "$@"
fi
shift

hostname localhost
ip link set lo up
# The resolver ignores IPv4 unless there is an address besides 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
# The plugin clears SLURM_* in jobs, so slurm.conf has to be at its default place.
mkdir -p /etc/slurm
mount -t tmpfs -o mode=755 tmpfs /etc/slurm
home=/etc/slurm
mkdir $home/state $home/spool

cat > $home/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$home/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF

mungekey --create --keyfile $home/munge.key
munged --force --key-file $home/munge.key --socket $home/munge.socket \
    --pid-file $home/munged.pid --log-file $home/munged.log --seed-file $home/munged.seed
slurmctld
slurmd -N localhost

for _ in $(seq 60); do
    if [ "$(sinfo --noheader --format %T 2>/dev/null)" = idle ]; then
        "$@"
        exit
    fi
    sleep 1
done
echo "SLURM did not start" >&2
tail -n 20 $home/*.log >&2
exit 1
