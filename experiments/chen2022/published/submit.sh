#!/bin/sh
# Submit Figs 1-7 with the paper's trial counts to SLURM, as three job arrays.
# Usage: sh submit.sh OUT_DIR [OPTIONS], with options of `olf-nest submit`: --site, --dry-run, ...
set -eu
out=${1:?Name a folder for the results: sh submit.sh OUT_DIR}
shift
here=$(dirname "$0")

olf-nest submit "$here/dynamics.toml" --out "$out/dynamics" --array 8 --memory 12G --time 2:00:00 "$@"
olf-nest submit "$here/decision.toml" --out "$out/decision" --array 12 --memory 16G --time 2:00:00 "$@"
olf-nest submit "$here/information.toml" --out "$out/information" --array 32 --memory 32G --time 4:00:00 "$@"
