#!/usr/bin/env bash
# Install the package outside the checkout, from a wheel that is built from the sdist and from a
# git URL, and run the main job on two ranks. PETSc and MPI are those of VENV (default .venv).
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
venv=$(cd "$checkout" && realpath "${VENV:-.venv}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$venv/bin/python" -m venv --system-site-packages env
site=$(env/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
"$venv/bin/python" - <<'PYTHON' "$site"
import pathlib, sys, mpi4py, petsc4py
for module in mpi4py, petsc4py:
    folder = pathlib.Path(module.__file__).parent
    for path in folder.parent.glob(f"{folder.name}*"):
        pathlib.Path(sys.argv[1], path.name).symlink_to(path)
PYTHON
pip() { env/bin/python -m pip "$@" -q; }
pip install build
git clone -q "$checkout" clone
env/bin/python -m build clone -o dist >build.log 2>&1 || { cat build.log; exit 1; }
rm -rf clone

for source in dist/*.whl "git+file://$checkout"; do
    pip install -c "$venv/constraints" "$source"
    timeout 300 "$venv/bin/mpiexec" -n 2 env/bin/stvf run -stvf_problem paper -stvf_overwrite
    test -s stvf-out/overview.png
    env/bin/python -c 'import sys, stvf_petsc; assert stvf_petsc.__file__.startswith(sys.prefix)'
    pip uninstall -y stvf-petsc
    echo "installed from $source, and ran on two ranks"
done
