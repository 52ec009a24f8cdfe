#!/usr/bin/env bash
# One job file on one node:  sbatch slurm.sh campaign.toml
# Submit it from the environment that has thermopiv. If time runs out, submit it again: the run
# continues where it stopped. For several nodes, give the job file a [cluster] table instead.
#SBATCH --job-name=thermopiv
#SBATCH --output=thermopiv-%j.log
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=01:00:00
# Stop cleanly a minute before the limit.
#SBATCH --signal=B:TERM@60
# For a GPU, take one "#" from the next line.
##SBATCH --gres=gpu:1
set -euo pipefail

# exec, so that the signal reaches thermopiv itself.
exec thermopiv run "${1:?Name the job file, as in: sbatch slurm.sh campaign.toml}" \
    ${SLURM_CPUS_PER_TASK:+--workers "$SLURM_CPUS_PER_TASK"} "${@:2}"
