#!/bin/bash
# One sweep as a SLURM job array, with no Dask scheduler:
#
#     odesweep init sweep.toml -o out.zarr
#     sbatch array.sbatch out.zarr
#
# Submit it again to finish whatever a time limit or a failed node left undone.
# For N parts: PARTS=N sbatch --array=0-(N-1) array.sbatch out.zarr
#
#SBATCH --job-name=odesweep
#SBATCH --array=0-99
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=2G
#SBATCH --time=04:00:00

# PARTS is not taken from the array's size, so that single indices can be submitted again.
exec odesweep run "${1:?give the store}" --part "$SLURM_ARRAY_TASK_ID/${PARTS:-100}" \
    --workers "${SLURM_CPUS_PER_TASK:-1}" --no-plot
