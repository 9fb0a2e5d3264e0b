#!/bin/bash
# One run that requeues itself until it is complete. Arguments go to `h4mpi generate`, or to
# `h4mpi measure` if the first is that word:
#
#   sbatch -A ACCOUNT -p PARTITION -n 64 jobs/generate.sbatch --theory su3 --beta 6 --lattice 24
#   sbatch -A ACCOUNT -p PARTITION -n 8 -c 16 jobs/generate.sbatch measure cfg.*.lime --beta 6
#
#SBATCH --job-name=h4mpi-generate
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --output=h4mpi-generate-%j.out
#SBATCH --open-mode=append
#SBATCH --requeue
set -euo pipefail

# The job inherits the environment that it was submitted from. Or set one up here:
#   module load mpi; source ~/h4mpi-env/bin/activate
read -ra launch <<< "${H4MPI_LAUNCH:-srun --mpi=pmi2}" # for Open MPI: "srun --mpi=pmix" or "mpirun"
# Each rank runs a thread on each of its CPUs. Some releases of srun do not inherit their number,
# and Open MPI would bind a rank to one core. The number also confines a step to those CPUs and
# their memory, so it is passed on only if it was asked for. A flag in H4MPI_LAUNCH comes later,
# and so wins.
cpus=${SLURM_CPUS_PER_TASK:-1}
if [[ ${launch[0]##*/} == srun && -n ${SLURM_CPUS_PER_TASK:-} ]]; then
    launch=("${launch[0]}" "--cpus-per-task=$cpus" "${launch[@]:1}")
elif ((cpus > 1)); then
    export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
fi
export SLURM_WAIT=${SLURM_WAIT:-30} # if a rank is killed, srun ends the others after these seconds

if (($# == 0)); then
    set -- --lattice 64 --configs 1000
fi
command=generate
if [[ $1 == measure ]]; then
    command=measure
    shift
fi
if [[ -n ${H4MPI_PART_SIZE:-} ]]; then # a task of jobs/array.sh
    set -- "$@" --array-index "$SLURM_ARRAY_TASK_ID" \
        --configs "$H4MPI_PART_SIZE" --output="$H4MPI_PARTS_DIR/part-$SLURM_ARRAY_TASK_ID.h5"
fi

# A requeued job goes on from its checkpoint, whatever its first start was told.
if ((${SLURM_RESTART_COUNT:-0} > 0)); then
    set -- "$@" --no-overwrite
fi

# SIGUSR1 for this shell alone, as from --signal=B:USR1, is passed on once the ranks can take it.
stop_ranks() { kill -USR1 "$!" 2> /dev/null || true; }
cancelled=false
trap 'sleep "$((SECONDS < 10 ? 10 - SECONDS : 0))" || true; stop_ranks' USR1
trap 'cancelled=true; stop_ranks' TERM
"${launch[@]}" python -m "h4mpi.$command" "$@" &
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
