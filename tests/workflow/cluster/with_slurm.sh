#!/usr/bin/env bash
# with_slurm.sh COMMAND...  runs the command beside a one-node Slurm. It needs root and Debian.
# with_slurm.sh --install   only installs the packages.
# Slurm runs in network and mount namespaces of its own, where nothing exists but loopback.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    if ! command -v slurmctld munged ip | wc -l | grep -q 3; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            slurm-wlm munge iproute2
    fi
    [[ ${1:-} == --install ]] && exit 0
    exec unshare --net --mount "$0" --inside "$@"
fi
shift

home=$(mktemp -d /tmp/slurm.XXXXXX)
stop() {
    scancel --user root 2>/dev/null || true
    for daemon in slurmd slurmctld munged; do
        [[ -s $home/$daemon.pid ]] || continue
        pid=$(<"$home/$daemon.pid")
        kill "$pid" 2>/dev/null || true
        for _ in {1..50}; do [[ -s $home/$daemon.pid && -d /proc/$pid ]] && sleep 0.1; done
    done
    rm -rf "$home" 2>/dev/null || true
}
trap stop EXIT
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
node=$(hostname -s)

ip link set lo up
ip addr add 127.0.0.2/8 dev lo # Slurm's look-up of addresses fails with only one
cat >"$home/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$home/munge.sock
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
MailProg=/bin/true
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
CONF
# Snakemake's plugin drops SLURM_CONF before its inner srun, so the file must be in its usual place.
mount --bind "$home" /etc/slurm
mungekey --create --keyfile "$home/munge.key"
munged --socket="$home/munge.sock" --key-file="$home/munge.key" --pid-file="$home/munged.pid" \
    --log-file="$home/munged.log" --seed-file="$home/munged.seed" --origin=127.0.0.1
slurmctld -c
slurmd
for _ in {1..100}; do
    [[ $(sinfo --noheader --partition main --format %t 2>/dev/null) == idle ]] && break
    sleep 0.2
done
"$@"
