#!/bin/bash
# The study of arXiv:0705.3523, requeued until it is complete. Arguments go to `h4mpi study`:
#
#   sbatch -A ACCOUNT -p PARTITION jobs/study.sbatch --config configs/paper.toml --output paper
#
#SBATCH --job-name=h4mpi-study
#SBATCH --ntasks=2
#SBATCH --time=00:30:00
#SBATCH --output=h4mpi-study-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
set -euo pipefail

# The job inherits the environment that it was submitted from. Or set one up here:
#   module load mpi; source ~/h4mpi-env/bin/activate
read -ra launch <<< "${H4MPI_LAUNCH:-srun --mpi=pmi2}" # for Open MPI: "srun --mpi=pmix" or "mpirun"
export SLURM_WAIT=${SLURM_WAIT:-30} # if a rank is killed, srun ends the others after these seconds

if (($# == 0)); then
    set -- --output study
fi

# The rest is as in generate.sbatch. SLURM runs a copy of this file, so the two cannot share a third.
# A requeued job goes on from its checkpoint, whatever its first start was told.
if ((${SLURM_RESTART_COUNT:-0} > 0)); then
    set -- "$@" --no-overwrite
fi

# SIGUSR1 for this shell alone, as from --signal=B:USR1, is passed on once the ranks can take it.
stop_ranks() { kill -USR1 "$!" 2> /dev/null || true; }
cancelled=false
trap 'sleep "$((SECONDS < 10 ? 10 - SECONDS : 0))" || true; stop_ranks' USR1
trap 'cancelled=true; stop_ranks' TERM
"${launch[@]}" python -m h4mpi.study "$@" &
while kill -0 "$!" 2> /dev/null; do
    wait "$!" || true # a signal ends the wait, but not the ranks
done
status=0
wait "$!" || status=$?

# Status 75 means that h4mpi has stored new work and has more to do. SLURM does not requeue such a
# job by itself. A job that was cancelled must stay so, and a busy controller gets several tries.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
for pause in 1 2 4 8 0; do
    state=$( ((status == 75)) && squeue --noheader --jobs "$job" --format %T) || state=
    if ((status != 75)) || $cancelled || [[ ${state:-RUNNING} != RUNNING ]]; then
        break
    fi
    if scontrol requeue "$job"; then
        trap - TERM
        sleep 60 # the requeue ends this script; leaving first could count as a failure
        break
    fi
    sleep "$pause"
done
exit "$status"
