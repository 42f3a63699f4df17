# shellcheck shell=bash
# Sourced by the templates: run within the time limit, and requeue if that was not enough.
set -euo pipefail
PAREFP_SLURM=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
# shellcheck source=slurm/site.sh
source "$PAREFP_SLURM/site.sh"

# The last task of an array has the array's own id, which would requeue every task.
job=$SLURM_JOB_ID
[ -z "${SLURM_ARRAY_TASK_ID:-}" ] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
limit=$(SLURM_TIME_FORMAT=%s squeue -h -j "$job" -o %e || true)
[[ $limit =~ ^[0-9]+$ ]] || limit=${SLURM_JOB_END_TIME:-$(($(date +%s) + 10 ** 9))}
deadline=$((limit - PAREFP_MARGIN))
if [ "$deadline" -le "$(date +%s)" ]; then
  echo "The time limit is within PAREFP_MARGIN ($PAREFP_MARGIN s); raise one or lower the other." >&2
  exit 2
fi

# Outlive a signal, so that the ranks can finish their checkpoint.
trap : TERM USR1

requeue() {
  local count=${SLURM_RESTART_COUNT:-0}
  if [ "$count" -ge "$PAREFP_MOST_REQUEUES" ]; then
    echo "Not finished after $count requeues; submit the job again to go on." >&2
  else
    echo "Out of time; requeue $((count + 1)) of at most $PAREFP_MOST_REQUEUES."
    scontrol requeue "$job"
  fi
}

# solve RANKS CASE DIRECTORY [ARGUMENTS]... returns only if the run has finished.
solve() {
  local status=0 left=$((deadline - $(date +%s)))
  local nodes=$((($1 * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
  launch "$1" "$nodes" "$PAREFP_PYTHON" -m parefp run "$PAREFP_SLURM/cases/$2" \
    -o "$PAREFP_RESULTS/$3" --resume --threads "${SLURM_CPUS_PER_TASK:-1}" \
    --wall-time $((left > 0 ? left : 0)) "${@:4}" || status=$?
  # A run that stops before the deadline was told to by its user, and stays stopped.
  if [ $status = 75 ] && [ "$(date +%s)" -ge "$deadline" ]; then requeue; fi
  [ $status = 0 ] || exit $status
}
