#!/usr/bin/env bash
# One study inside one Slurm allocation: a scheduler on its first host, and a worker on each of its hosts.
#
#   sbatch --nodes=4 --cpus-per-task=32 jobs/slurm.sbatch -m seed=1,2 output.path=/shared/study.zarr
#
# Submit it with gridlmm's environment active. It always passes resume=true, so after the wall-clock limit the same
# line goes on where the last job stopped. On several hosts, set INTERFACE to the network that they share (as ib0),
# and TLS_CA, TLS_CERT and TLS_KEY to PEM files unless that network is private.
#SBATCH --job-name=gridlmm-study
#SBATCH --ntasks-per-node=1
#SBATCH --time=08:00:00
set -euo pipefail

where=(--host 127.0.0.1)
if [[ -n ${INTERFACE:-} ]]; then
  where=(--interface "$INTERFACE")
elif ((SLURM_JOB_NUM_NODES > 1)); then
  echo "Set INTERFACE to the network that the hosts share, as in INTERFACE=ib0 sbatch ..." >&2
  exit 1
fi
where+=(--dashboard-address 127.0.0.1:0)
keys=()
if [[ -n ${TLS_CA:-} ]]; then
  where+=(--tls-ca-file "$TLS_CA" --tls-cert "$TLS_CERT" --tls-key "$TLS_KEY")
  keys=("cluster.tls.ca_file=$TLS_CA" "cluster.tls.cert=$TLS_CERT" "cluster.tls.key=$TLS_KEY")
fi

scratch=$(mktemp -d)
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$scratch"' EXIT
dask scheduler "${where[@]}" --port 0 --scheduler-file "$scratch/scheduler.json" &
until [[ -s $scratch/scheduler.json ]]; do
  kill -0 $!
  sleep 0.2
done
address=$(python -c 'import json, sys; print(json.load(open(sys.argv[1]))["address"])' "$scratch/scheduler.json")

cores=${SLURM_CPUS_PER_TASK:-1}
srun --cpus-per-task="$cores" --no-kill --kill-on-bad-exit=0 \
  dask worker "$address" "${where[@]}" --no-dashboard --nthreads "$cores" --memory-limit 0 &
gridlmm cluster=existing "cluster.address=$address" "cluster.workers=$((SLURM_JOB_NUM_NODES * cores))" \
  ${keys[@]+"${keys[@]}"} resume=true "$@"
