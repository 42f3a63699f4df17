# shellcheck shell=bash
# ======================================================================================
# SITE SETTINGS. This is the only file to edit for your cluster.
# ======================================================================================

# Read by slurm/submit.
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=standard

# The same modules as when you ran scripts/setup.
# module load python openmpi fftw

PAREFP_PYTHON=${PAREFP_PYTHON:-${PAREFP_VENV:-$PAREFP_SLURM/../.venv}/bin/python}
# On the parallel file system.
PAREFP_RESULTS=${PAREFP_RESULTS:-results}
# Seconds before the time limit at which a run stops. Allow for a step and a checkpoint.
PAREFP_MARGIN=${PAREFP_MARGIN:-600}
PAREFP_MOST_REQUEUES=${PAREFP_MOST_REQUEUES:-20}

# launch RANKS NODES COMMAND... starts one MPI world. `srun --mpi=list` shows your site's choices.
# Exit status 75 must get through, so a rank that dies ends the others by --wait instead.
launch() {
  srun --mpi=pmix --kill-on-bad-exit=0 --wait=120 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    --ntasks="$1" --nodes="$2" "${@:3}"
}
