#!/usr/bin/env bash
# Run a study through a real Slurm on this host, by each route, and compare the stores with a local run's.
#
#   apt-get install slurmctld slurmd slurm-client munge iproute2
#   PATH=$PWD/.venv/bin:$PATH jobs/slurm_on_one_host.sh
#
# It needs root. Slurm gets its own config, munge key and state in a temporary folder. Its daemons listen on every
# interface whatever they are told, so all runs in a network namespace that has only loopback, and in a process
# namespace that ends with this script.
set -euo pipefail

if [[ ${1:-} != --inside ]]; then
  folder=$(mktemp -d)
  trap 'rm -rf "$folder"' EXIT
  chmod 755 "$folder"
  unshare --net --uts --pid --fork --mount-proc --kill-child bash "$0" --inside "$folder"
  exit
fi

jobs=$(cd "$(dirname "$0")" && pwd)
cd "$2"
trap '(($?)) && tail -n 20 slurm*.log outputs/slurm/*.err batch.log 2>/dev/null' EXIT
ip link set lo up
# Slurm resolves names only for a family in which the host has an address other than 127.0.0.1.
ip address add 127.0.0.2/8 dev lo
hostname localhost

mkdir state spool
mungekey --create --keyfile munge.key
munged --force --socket "$PWD/munge.socket" --key-file "$PWD/munge.key" --pid-file "$PWD/munge.pid" \
  --log-file "$PWD/munge.log" --seed-file "$PWD/munge.seed"
export SLURM_CONF=$PWD/slurm.conf
cat >slurm.conf <<CONF
ClusterName=gridlmm
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
slurmctld
slurmd

wait_for() {
  for _ in $(seq 600); do
    eval "$1" && return
    sleep 0.2
  done
  echo "Waited in vain for: $1" >&2
  return 1
}
wait_for '[[ $(sinfo --noheader --format=%t) == idle ]]'
sinfo --version

study=(-m csa.threshold=0,5e5 simulation.paths=400000 output.cubes=none)
echo "== On a local cluster"
gridlmm "${study[@]}" output.path=local.zarr

echo "== cluster=slurm with two jobs, which are cancelled in mid-run and replaced"
gridlmm "${study[@]}" output.path=fixed.zarr cluster=slurm cluster.workers=2 &
wait_for 'compgen -G "fixed.zarr/_work/simulate-*" >/dev/null'
scancel --name=gridlmm
wait $!

echo "== cluster=slurm, adaptive, with two processes to a job, from a folder with a space in its name"
mkdir "my 100% runs"
(cd "my 100% runs" && gridlmm "${study[@]}" output.path=../adaptive.zarr cluster=slurm cluster.workers=4 \
  cluster.slurm.adaptive=true cluster.slurm.cores=2 cluster.processes=true && ls outputs/slurm/gridlmm-*.err)

echo "== jobs/slurm.sbatch, stopped as by the wall-clock limit, and submitted again"
batch=(sbatch --cpus-per-task=2 --output=batch.log --open-mode=append)
"${batch[@]}" "$jobs/slurm.sbatch" "${study[@]}" output.path=batch.zarr
wait_for 'compgen -G "batch.zarr/_work/simulate-*" >/dev/null'
scancel --name=gridlmm-study
"${batch[@]}" --wait "$jobs/slurm.sbatch" "${study[@]}" output.path=batch.zarr
grep Resuming batch.log

wait_for '[[ -z $(squeue --noheader) ]]'
for store in fixed adaptive batch; do
  diff --recursive --exclude=zarr.json local.zarr $store.zarr
  echo "$store.zarr is identical to local.zarr"
done
