#!/bin/bash
#SBATCH --ntasks=64 --time=4:00:00
#SBATCH --signal=USR1@300 --requeue --open-mode=append

# Solve the problem in job.opts into the folder job, in as many allocations as it takes.
set -e
source .venv/bin/activate

status=0
if [ -d job/checkpoints ]; then
    srun stvf resume job || status=$?
else
    srun stvf run -options_file job.opts -stvf_output job || status=$?
fi

# 75 means that the job has saved itself on the signal, and can go on.
if [ "$status" = 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
