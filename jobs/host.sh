#!/usr/bin/env bash
# Make this host the scheduler, or a worker, of a cluster of plain hosts. Each runs until Ctrl-C.
#
#   HOST=10.0.0.1 jobs/host.sh scheduler
#   HOST=10.0.0.2 jobs/host.sh worker tcp://10.0.0.1:8786
#   gridlmm cluster=existing cluster.address=tcp://10.0.0.1:8786 output.path=/shared/study.zarr
#
# HOST is this host's address on the network that they share; without it, nothing listens beyond loopback. Unless
# that network is private, set TLS_CA, TLS_CERT and TLS_KEY to PEM files, and write tls:// for tcp://.
# Further arguments go to Dask, as in --nworkers 8 --nthreads 1 for heavy nested runs.
set -euo pipefail

options=(--host "${HOST:-127.0.0.1}")
if [[ -n ${TLS_CA:-} ]]; then
  options+=(--tls-ca-file "$TLS_CA" --tls-cert "$TLS_CERT" --tls-key "$TLS_KEY")
fi

case ${1:-} in
  scheduler) exec dask scheduler "${options[@]}" --dashboard-address 127.0.0.1:8787 "${@:2}" ;;
  worker) exec dask worker "${options[@]}" --no-dashboard --dashboard-address 127.0.0.1:0 --memory-limit 0 "${@:2}" ;;
  *) echo "Usage: $0 scheduler | worker ADDRESS" >&2 && exit 1 ;;
esac
