#!/usr/bin/env bash
# Summarize a matrix with a Slurm job array, then merge. No Dask scheduler is involved.
#   job_array.sh INPUT OUTPUT [SHARDS]
# Shards that are already there are skipped, and a shard that hit its wall time resumes from its
# checkpoint: after a failure, run the same command again.
set -euo pipefail
INPUT=$(realpath "$1") OUTPUT=$(realpath -m "$2") SHARDS=${3:-4}
WORK="$OUTPUT.shards"
export INPUT OUTPUT SHARDS WORK
mkdir -p "$WORK"

array=$(sbatch --parsable --array="0-$((SHARDS - 1))" --time=30 --output="$WORK/%a.log" <<'JOB'
#!/usr/bin/env bash
shard="$WORK/shard-$SLURM_ARRAY_TASK_ID.zarr"
[ -e "$shard" ] || daskcore summarize "$INPUT" "$shard" --size 4000 \
  --shard "$SLURM_ARRAY_TASK_ID/$SHARDS" --checkpoint "$WORK/checkpoint"
JOB
)

# With afterany the merge also runs after a failure, and its log names the missing shards.
sbatch --parsable --dependency="afterany:${array%%;*}" --time=10 --output="$WORK/merge.log" <<'JOB'
#!/usr/bin/env bash
daskcore merge "$OUTPUT" "$WORK"/shard-*.zarr
JOB
