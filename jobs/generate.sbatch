#!/bin/bash
# One run that requeues itself until it is complete. Arguments go to `h4mpi generate`:
#
#   sbatch -A ACCOUNT -p PARTITION -n 256 jobs/generate.sbatch --lattice 96 --configs 1000000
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

if (($# == 0)); then
    set -- --lattice 64 --configs 1000
fi
if [[ -n ${H4MPI_PART_SIZE:-} ]]; then # a task of jobs/array.sh
    set -- "$@" --first-config "$((SLURM_ARRAY_TASK_ID * H4MPI_PART_SIZE))" \
        --configs "$H4MPI_PART_SIZE" --output="$H4MPI_PARTS_DIR/part-$SLURM_ARRAY_TASK_ID.h5"
fi

status=0
"${launch[@]}" python -m h4mpi.generate "$@" || status=$?

# h4mpi stops ahead of the time limit with status 75. SLURM does not requeue such a job by itself,
# and a job that was cancelled must stay so.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
if ((status == 75)) && [[ $(squeue --noheader --jobs "$job" --format %T) == RUNNING ]]; then
    scontrol requeue "$job"
    sleep 60 # the requeue ends this script; leaving first could count as a failure
fi
exit "$status"
