#!/usr/bin/env bash
# A sweep, read back and exported, with the lowest versions that pyproject.toml allows.
# Needs uv, and a Python 3.11 that it can find.
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
cd "$root"
uv venv -q --python 3.11 venv
uv pip install -q --python venv --resolution lowest-direct -r "$source/pyproject.toml"

# Another Numba would replace the compiled code of your usual one.
export PYTHONPATH=$source NUMBA_CACHE_DIR=${NUMBA_CACHE_DIR:-$root}
echo '{runs: 6, model: {width: 40, height: 3}, vary: {threshold: [0.25, 0.45]}}' > sweep.yaml
venv/bin/python -m opdyn sweep sweep.yaml --store runs.zarr --workers 1
venv/bin/python -m opdyn verify runs.zarr
venv/bin/python -m opdyn export runs.zarr --to runs.nc
echo "== All passed"
