#!/bin/bash
# A large 3D expansion in speckle. Arguments go to `parefp run`.
#SBATCH --job-name=parefp-disorder
#SBATCH --ntasks=1024
#SBATCH --mem-per-cpu=1G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=slurm/job.sh
source "${PAREFP_SLURM:-slurm}/job.sh" || exit

solve "$SLURM_NTASKS" disorder.toml disorder "$@"
