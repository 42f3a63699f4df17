#!/bin/bash
# Strong scaling: one case on all the ranks, then on a half, a quarter and an eighth of them.
#SBATCH --job-name=parefp-scaling
#SBATCH --ntasks=512
#SBATCH --mem-per-cpu=2G
#SBATCH --exclusive
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# shellcheck source=slurm/job.sh
source "${PAREFP_SLURM:-slurm}/job.sh" || exit

table="ranks,seconds_per_step"
for share in 1 2 4 8; do
  ranks=$((SLURM_NTASKS / share))
  [ $ranks -gt 0 ] || break
  solve $ranks scaling.toml "scaling/$ranks" --profile "$@"
  seconds=$(sed -n 's/.*"seconds_per_step": \(.*\),/\1/p' "$PAREFP_RESULTS/scaling/$ranks/summary.json")
  table+=$'\n'"$ranks,$seconds"
done
echo "$table" | tee "$PAREFP_RESULTS/scaling/scaling.csv"
