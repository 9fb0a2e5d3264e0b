#!/bin/bash
# Submit a run as a job array, with a merge and an analysis that wait for it. Run it, do not sbatch it:
#
#   export SBATCH_ACCOUNT=ACCOUNT SBATCH_PARTITION=PARTITION
#   jobs/array.sh [DIR [PARTS [CONFIGS_PER_PART [flags of h4mpi generate]]]]
#
# H4MPI_PART_TASKS sets the ranks of each part, and H4MPI_THREADS the CPUs of each rank.
# H4MPI_MERGE_MEM sets the memory of the merge, as 40G.
# Submitting again resumes the parts.
set -euo pipefail

directory=${1:-array}
parts=${2:-4}
size=${3:-250}
shift "$(($# < 3 ? $# : 3))"
if [[ ! $parts =~ ^[1-9][0-9]*$ || ! $size =~ ^[1-9][0-9]*$ ]]; then
    echo "array.sh: PARTS and CONFIGS_PER_PART must be positive integers, not '$parts' and '$size'" >&2
    exit 2
fi
scripts=$(dirname -- "$0")
mkdir -p -- "$directory"

array=$(H4MPI_PARTS_DIR=$directory H4MPI_PART_SIZE=$size sbatch --parsable --array="0-$((parts - 1))" \
    --ntasks="${H4MPI_PART_TASKS:-2}" ${H4MPI_THREADS:+--cpus-per-task="$H4MPI_THREADS"} \
    --output=h4mpi-generate-%A_%a.out "$scripts/generate.sbatch" "$@")
merge=$(sbatch --parsable --dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes \
    ${H4MPI_MERGE_MEM:+"--mem=$H4MPI_MERGE_MEM"} \
    "$scripts/merge.sbatch" "$directory" "$parts")
echo "array ${array%%;*}, merge ${merge%%;*}"
