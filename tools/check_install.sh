#!/usr/bin/env bash
# Installs the core from a built wheel, and then runs the README's install line in a new clone. Tries each result.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
install_line=$(grep '^pipx install ' "$project/README.md") || { echo "README.md has no pipx install line."; exit 1; }
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# Most of an install's time goes to compiling modules that this check never imports.
export PIP_COMPILE=false PIP_DISABLE_PIP_VERSION_CHECK=true
unset PYTHONDONTWRITEBYTECODE

quietly() {
  "$@" >"$scratch/output.log" 2>&1 || { cat "$scratch/output.log"; exit 1; }
}

"${PYTHON:-python3}" -m venv venv
quietly venv/bin/pip install --target installers --constraint "$project/requirements-dev.txt" build hatchling pipx
installer() { PYTHONPATH=$scratch/installers "$scratch/venv/bin/python" -m "$@"; }

quietly installer build --no-isolation --outdir dist "$project"
quietly venv/bin/pip install --constraint "$project/requirements.txt" dist/*.whl
quietly venv/bin/gateway demo --exit
mkdir new
(cd new && quietly ../venv/bin/gateway init && quietly ../venv/bin/gateway policy test)
echo "The demo, init and the shipped rules work from the wheel"

git clone --quiet "$project" clone
cd clone
export PIPX_HOME=$scratch/pipx PIPX_BIN_DIR=$scratch/bin PIPX_MAN_DIR=$scratch/man PIPX_COMPLETION_DIR=$scratch/completion
export PIPX_DEFAULT_BACKEND=pip PIP_CONSTRAINT=$PWD/requirements-dev.txt PIP_BUILD_CONSTRAINT=$PWD/requirements-dev.txt
pipx() { installer pipx "$@"; }
quietly eval "$install_line"
quietly "$scratch/bin/gateway" demo --exit
echo "The demo works after $install_line"
