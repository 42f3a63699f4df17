# shellcheck shell=bash
# Sourced by the other scripts: where things are, and how to start MPI on this machine.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${PAREFP_VENV:-$root/.venv}
# shellcheck disable=SC2034
python=$venv/bin/python

if [ "$(id -u)" = 0 ]; then
  export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
