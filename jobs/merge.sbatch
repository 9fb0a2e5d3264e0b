#!/bin/bash
# The last step of jobs/array.sh: merge DIR/part-0.h5 to DIR/part-(PARTS−1).h5, and analyse them.
#
#   sbatch -A ACCOUNT -p PARTITION jobs/merge.sbatch DIR PARTS
#
# The memory below serves up to 128⁴ with 100 bins. It grows with orbits × bins.
#
#SBATCH --job-name=h4mpi-merge
#SBATCH --ntasks=1
#SBATCH --mem=4G
#SBATCH --time=00:30:00
#SBATCH --output=h4mpi-merge-%j.out
#SBATCH --open-mode=append
set -euo pipefail

# The job inherits the environment that it was submitted from. Or set one up here:
#   source ~/h4mpi-env/bin/activate

cd -- "${1:?usage: merge.sbatch DIR PARTS}"
parts=()
for ((part = 0; part < ${2:?usage: merge.sbatch DIR PARTS}; part++)); do
    parts+=("part-$part.h5")
done
python -m h4mpi.merge "${parts[@]}" --output ensemble.h5 --overwrite

# A gauge run lists its observables, unless it has just one.
listed=$(python -c 'import h5py; print(h5py.File("ensemble.h5", locking=False).attrs.get("observables", ""))')
if [[ -z $listed ]]; then
    python -m h4mpi.analyze ensemble.h5 --output result.h5 --csv result.csv --plots .
fi
for name in gluon ghost; do
    if [[ $listed == *$name* ]]; then
        python -m h4mpi.analyze ensemble.h5 --observable "$name" --dressing \
            --output "$name.h5" --csv "$name.csv" --plots "$name"
    fi
done
