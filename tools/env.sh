#!/usr/bin/env bash
# Set up a virtual environment with PETSc, MPI and this package. Safe to run again.
#
#   tools/env.sh [test]     `test` adds the test tools
#
# VENV    where it goes (default .venv)
# ROUTE   present, debian or pypi (default: the first of these that works)
# PYTHON  the Python to start from
#
# For the route pypi:
# PYPI_MPI        system or mpich (default: the first of these that works)
# MPICC, MPIEXEC  the system's MPI (default: mpicc and mpiexec on the path)
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${VENV:-.venv}
extras=${1:+[$1]}
DEBIAN_PETSC="python3-petsc4py python3-petsc4py-real python3-mpi4py openmpi-bin python3-venv"
# What PyPI's Gmsh loads.
GMSH_LIBRARIES="libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1"
DEBIAN_GMSH_MODULE=/usr/lib/python3/dist-packages/gmsh.py

# In a shell on a compute node, Open MPI 4 would try to join Slurm's step, and abort.
unset SLURM_STEP_ID

. tools/env_failure.sh
. tools/env_mpi.sh
. tools/env_pypi.sh

say() { printf 'env: %s\n' "$*"; }
die() { say "$*" >&2; exit 1; }
pip_install() { say "installing into $venv with pip: $*"; "$venv/bin/python" -m pip install -q "$@"; }
site_packages() { "$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }
can_apt() { command -v apt-get >/dev/null && { [ "$(id -u)" = 0 ] || sudo -v 2>/dev/null; }; }

# Print the path of a program, passing over the environment, which may be active.
system_program() {
    local path
    while read -r path; do
        [ "$(dirname "$path")" -ef "$venv/bin" ] || { realpath -s "$path"; return; }
    done < <(type -aP "$1")
    return 1
}

apt_install() {
    local missing=() package root=()
    for package; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' \
            || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    can_apt || return 1
    say "installing system packages with apt: ${missing[*]}"
    [ "$(id -u)" = 0 ] || root=(sudo)
    "${root[@]}" apt-get update -qq || say "apt-get update failed; trying the lists that are here"
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# Print the folders of a usable petsc4py and mpi4py. Debian keeps petsc4py off the path.
petsc_folders() {
    "$1" - 2>/dev/null <<'PYTHON'
import glob, os, sys
sys.path += sorted(glob.glob("/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages"))[::-1]
import mpi4py, petsc4py
from petsc4py import PETSc
assert PETSc.Sys.getVersion() >= (3, 18) and PETSc.ScalarType is PETSc.RealType
for module in petsc4py, mpi4py:
    print(os.path.dirname(os.path.dirname(module.__file__)))
PYTHON
}

# Open MPI needs leave to run as root and on more ranks than cores. Other MPIs ignore the variables.
wrap_mpiexec() {
    rm -f "$venv/bin/mpiexec"
    cat >"$venv/bin/mpiexec" <<WRAPPER
#!/usr/bin/env bash
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMPI_MCA_orte_execute_quiet=1
exec $(printf %q "$1") "\$@"
WRAPPER
    chmod +x "$venv/bin/mpiexec"
}

on_two_ranks() { timeout 120 "$venv/bin/mpiexec" -n 2 "$@" </dev/null; }

runs_on_two_ranks() {
    on_two_ranks "$venv/bin/python" -c '
from mpi4py import MPI
from petsc4py import PETSc
assert MPI.COMM_WORLD.size == 2, "mpiexec starts serial copies"
assert PETSc.COMM_WORLD.size == 2, "PETSc is built without MPI"'
}

use_petsc_of() {
    local python=$1 mpiexec=$2 folders existed output
    [ -x "$mpiexec" ] && folders=$(petsc_folders "$python") || return 1
    say "using the PETSc in ${folders%%$'\n'*}"
    existed=$([ -e "$venv" ] && echo yes || true)
    "$python" -m venv --system-site-packages "$venv" || return 1
    printf '%s\n' "$folders" >"$(site_packages)/petsc4py-folder.pth"
    wrap_mpiexec "$mpiexec"
    # A petsc4py built on NumPy 1 does not load on NumPy 2.
    "$python" -c 'import numpy; print("numpy<2" if numpy.__version__ < "2" else "")' \
        >"$venv/constraints"
    output=$(runs_on_two_ranks 2>&1) && return 0
    say "that PETSc, mpi4py and mpiexec do not run on two ranks: $(telling_line <<<"$output")"
    [ -n "$existed" ] || rm -rf "$venv"  # it holds only links, which would mislead the next route
    return 1
}

route_present() {
    local python
    python=$(command -v "${PYTHON:-python3}") || return 1
    # The system's own Python is set up by the next route, which also brings its headers.
    if [ "$(realpath "$python")" = "$(realpath /usr/bin/python3)" ] && [ -z "${ROUTE:-}" ] \
        && command -v apt-get >/dev/null && [ -d /usr/lib/petscdir ]; then
        return 1
    fi
    use_petsc_of "$python" "$(system_program mpiexec)"
}

route_debian() {
    command -v apt-get >/dev/null || return 1
    # shellcheck disable=SC2086
    apt_install $DEBIAN_PETSC python3-dev gcc libc6-dev || return 1
    use_petsc_of /usr/bin/python3 /usr/bin/mpiexec.openmpi
}

# Gmsh is needed only to read its files, so the set-up goes on without it.
set_up_gmsh() {
    if [ -f "$(site_packages)/gmsh.py" ] && [ ! -L "$(site_packages)/gmsh.py" ]; then  # from PyPI
        command -v apt-get >/dev/null || return 0
        # shellcheck disable=SC2086
        apt_install $GMSH_LIBRARIES \
            || say "to read Gmsh files, have these installed: $GMSH_LIBRARIES"
    elif "$venv/bin/python" -c 'import gmsh' 2>/dev/null; then
        return 0
    elif apt_install python3-gmsh; then
        # The module calls its library through ctypes, so it suits any Python. A link shows it to
        # the environment without the rest of Debian's packages.
        ln -sf "$DEBIAN_GMSH_MODULE" "$(site_packages)/gmsh.py"
    else
        say "PyPI has no Gmsh for this machine; to read Gmsh files, see docs/install.md"
    fi
}

# A stage is done again when the files that it depends on have changed.
stamp() { cat "$@" | cksum; }
is_current() { [ "$(cat "$venv/stamp-$1" 2>/dev/null)" = "$2" ]; }

# The sizes and times of Python, petsc4py and mpi4py, which change when they are upgraded or removed.
petsc_files() {
    local folder
    ls -lLn "$venv/bin/python"
    while read -r folder; do
        ls -lLn "$folder"/petsc4py/lib "$folder"/mpi4py
    done <"$venv/petsc-folders"
}

# Loading PETSc takes a third as long as the demo, so it is tried only if those files have changed.
petsc_works() {
    [ -e "$venv/stamp-petsc" ] || return 1
    is_current petsc-files "$(petsc_files 2>&1 | cksum)" && return 0
    petsc_folders "$venv/bin/python" >"$venv/petsc-folders" || return 1
    petsc_files 2>&1 | cksum >"$venv/stamp-petsc-files" || true
}

if ! petsc_works; then
    rm -f "$venv"/stamp-*
    routes="present debian pypi"
    [ ! -e "$venv/pypi/petsc.done" ] || routes=pypi  # the long build is done, so go on from there
    for route in ${ROUTE:-$routes}; do
        declare -F "route_$route" >/dev/null || die "ROUTE must be present, debian or pypi"
        if "route_$route"; then
            echo "$route" >"$venv/stamp-petsc"
            break
        fi
    done
    [ -e "$venv/stamp-petsc" ] \
        || die "found no working PETSc; docs/install.md lists what each route needs"
    petsc_works || die "PETSc must start without mpiexec too, and have real scalars. To see why" \
        "not, run: $venv/bin/python -c 'from petsc4py import PETSc; print(PETSc.ScalarType)'"
fi

sources=$(stamp pyproject.toml setup.py cython/* <(pwd))
if ! is_current package "$sources" || { [ -n "$extras" ] && ! is_current extras "$sources"; }; then
    pip_install -c "$venv/constraints" -e ".$extras"
    set_up_gmsh
    echo "$sources" | tee ${extras:+"$venv/stamp-extras"} >"$venv/stamp-package"
fi

# pip compiles what it copies, but not this editable package, and Python may be told not to either.
if [ ! -e "$venv/stamp-bytecode" ] \
    || [ -n "$(find stvf_petsc -name '*.py' -newer "$venv/stamp-bytecode")" ]; then
    "$venv/bin/python" -m compileall -q stvf_petsc
    touch "$venv/stamp-bytecode"
fi
say "ready; \`. $venv/bin/activate\` puts stvf and mpiexec on the path"
