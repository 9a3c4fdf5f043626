#!/usr/bin/env bash
# with_slurm.sh COMMAND...  runs the command beside a one-node Slurm. It needs root and Debian.
# with_slurm.sh --install   only installs the packages.
# Slurm runs in namespaces of its own, where no network exists but loopback. However this script
# ends, even by SIGKILL, the kernel then ends every process in them and frees their files.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
    if ! command -v slurmctld munged ip | wc -l | grep -q 3; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            slurm-wlm munge iproute2
    fi
    [[ ${1:-} == --install ]] && exit 0
    # No `exec`: unshare ignores SIGTERM while it waits.
    setpriv --pdeathsig KILL unshare --net --mount --pid --mount-proc --kill-child "$0" --inside "$@"
    exit
fi
shift

# Snakemake's plugin drops SLURM_CONF before its inner srun, so the file must be in its usual place.
home=/etc/slurm
mount -t tmpfs -o mode=755 tmpfs "$home"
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
