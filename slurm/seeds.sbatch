#!/bin/bash
# One run for each seed of the disorder. Afterwards: parefp average results/seeds/* -o mean
#SBATCH --job-name=parefp-seeds
#SBATCH --array=1-32%8
#SBATCH --ntasks=128
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=slurm/job.sh
source "${PAREFP_SLURM:-slurm}/job.sh" || exit

seed=$SLURM_ARRAY_TASK_ID
solve "$SLURM_NTASKS" seeds.toml "seeds/$seed" --set "potential.0.seed=$seed" "$@"
