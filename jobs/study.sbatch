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

if (($# == 0)); then
    set -- --output study
fi

status=0
"${launch[@]}" python -m h4mpi.study "$@" || status=$?

# As in generate.sbatch. SLURM runs a copy of this file, so the two cannot share a third.
if ((status == 75)) && [[ $(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T) == RUNNING ]]; then
    scontrol requeue "$SLURM_JOB_ID"
    sleep 60
fi
exit "$status"
