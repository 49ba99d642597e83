# shellcheck shell=bash
# Choosing the one MPI on which the route `pypi` builds. tools/env.sh reads this file.

# Print the MPI libraries that a program or library loads, without their bindings to other languages.
mpi_libraries_of() {
    ldd "$1" 2>/dev/null \
        | awk '$1 ~ /^libmpi/ && $1 !~ /cxx|fort|mpif|usempi|gtl/ {print $3 == "not" ? $1 : $3}' \
        | xargs -r realpath -mq | sort -u
}

# Compile a small program with $mpicc, and run it on two ranks with the launcher $1.
# Set $libmpi to the library that it loads, or else $fault to what is wrong.
check_mpi() {
    local mpiexec=$1 program=$stages/mpi_check output
    wrap_mpiexec "$mpiexec"
    if ! output=$("$mpicc" tools/mpi_check.c -o "$program" 2>&1); then
        fault="$mpicc does not compile a small program: $(telling_line <<<"$output")"
    elif ! output=$(on_two_ranks "$program" 2>&1); then
        fault="$mpiexec does not run a small program: $(telling_line <<<"$output")"
    elif [[ $output != *"ranks: 2"* ]]; then
        fault="$mpiexec starts serial copies, so it belongs to another MPI than $mpicc"
    else
        libmpi=$(mpi_libraries_of "$program")
        fault=
        [ -f "$libmpi" ] || fault="$mpicc does not link exactly one shared MPI library"
    fi
    printf '%s\n' "$mpicc, $mpiexec:" "$output" >>"$log"
    [ -z "$fault" ]
}

try_system_mpi() {
    local mpiexec
    fault="there is no ${MPICC:-mpicc} on the path"
    mpicc=$(system_program "${MPICC:-mpicc}") || return 1
    fault="there is no ${MPIEXEC:-mpiexec} on the path"
    mpiexec=$(PATH=$(dirname "$mpicc"):$PATH system_program "${MPIEXEC:-mpiexec}") || return 1
    # Extensions are compiled with the environment's headers first, where MPICH has its mpi.h.
    if [ -e "$venv/bin/mpicc" ]; then
        "$venv/bin/python" -m pip uninstall -y mpich >>"$log" 2>&1
    fi
    check_mpi "$mpiexec"
}

try_mpich_mpi() {
    local prefix
    prefix=$(realpath "$venv")
    mpicc=$prefix/bin/mpicc
    unset MPICXX  # a module's, which PETSc would take
    if ! "$venv/bin/python" -m pip install mpich >>"$log" 2>&1; then
        fault="pip cannot install it: $(tail -n 1 "$log")"
        return 1
    fi
    check_mpi "$prefix/bin/mpiexec.hydra" || return 1
    fault="LD_LIBRARY_PATH or LIBRARY_PATH puts $libmpi in its place"
    [[ $libmpi == "$prefix"/* ]]
}

# Python links an extension with its own library folders first, such as /usr/lib, where -lmpi may
# find another MPI. This compiler looks first in a folder that offers nothing but the chosen one.
write_extension_compiler() {
    local name=${libmpi##*/}
    printf 'INPUT("%s")\n' "$libmpi" >"$stages/${name%%.so*}.so"
    printf '#!/usr/bin/env bash\nexec %q -L%q "$@"\n' "$mpicc" "$stages" >"$stages/mpicc"
    chmod +x "$stages/mpicc"
}

# Set $mpicc and $libmpi, and make the environment's mpiexec theirs.
choose_mpi() {
    local log=$stages/mpi.log kinds="system mpich" kind fault
    local -A names=([system]="the system's MPI" [mpich]="MPICH from PyPI")
    # A module that is not loaded this time must not cost the user a finished PETSc.
    if [ -e "$stages/petsc.done" ] && [ -z "${PYPI_MPI:-}" ]; then
        kinds=$(cat "$stages/mpi-kind")
        say "keeping to ${names[$kinds]}, on which PETSc is built"
    fi
    : >"$log"
    for kind in ${PYPI_MPI:-$kinds}; do
        [ -n "${names[$kind]:-}" ] || die "PYPI_MPI must be system or mpich"
        if "try_${kind}_mpi"; then
            say "building on ${names[$kind]}, which runs on two ranks: $libmpi"
            echo "$kind" >"$stages/mpi-kind"
            write_extension_compiler
            return
        fi
        say "cannot use ${names[$kind]}: $fault"
    done
    give_up "found no MPI that works" "$fault" \
        "load an MPI's module, or name its programs in MPICC and MPIEXEC, with PYPI_MPI=system;" \
        "or unload all MPI modules, and set PYPI_MPI=mpich"
}
