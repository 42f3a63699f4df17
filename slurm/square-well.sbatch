#!/bin/bash
# A large 3D square well. Arguments go to `parefp run`.
#SBATCH --job-name=parefp-square-well
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=slurm/job.sh
source "${PAREFP_SLURM:-slurm}/job.sh" || exit

solve "$SLURM_NTASKS" square-well.toml square-well "$@"
