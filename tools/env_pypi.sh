# shellcheck shell=bash
# The route `pypi`: mpi4py, PETSc and petsc4py, built on one MPI. tools/env.sh reads this file.
#
# Each of the three is a stage. It leaves NAME.log in $stages, and NAME.done when it has finished.

PYPI_PETSC=3.26.1
# The bindings only pass calls on. Optimised, they take several times as long to compile.
BINDING_CFLAGS="-O0 -g0 -DNDEBUG -fwrapv"
SECONDS_BETWEEN_REPORTS=60

# Copy a build's output to $log, and report now and then how far it is.
log_with_progress() {
    local name=$1 start=$SECONDS reported=$SECONDS compiled=0 line progress
    tee "$log" | while read -r -t "$SECONDS_BETWEEN_REPORTS" line || [ $? -gt 128 ]; do  # time-out
        [[ $line != "CC "*.o ]] || compiled=$((compiled + 1))
        if [ $((SECONDS - reported)) -ge "$SECONDS_BETWEEN_REPORTS" ]; then
            reported=$SECONDS
            progress="$(((SECONDS - start) / 60)) min"
            [ "$compiled" = 0 ] || progress+=", $compiled files compiled"
            say "  $name: $progress"
        fi
    done
}

# Build a package with pip, whose cache may hold a build on another MPI.
pip_build() (
    local name=$1 status=0
    shift
    scratch=$(mktemp -d 2>"$log") || return 1
    trap 'rm -rf "$scratch"' EXIT
    TMPDIR=$scratch "$venv/bin/python" -m pip install --verbose --no-cache-dir --no-clean \
        --force-reinstall --no-deps --no-binary "$name" "$@" 2>&1 \
        | log_with_progress "$name" || status=$?
    find "$scratch" -maxdepth 3 -name configure.log -exec cp {} "$stages" \;
    return "$status"
)

# Print the option that names the system's LAPACK and BLAS. PETSc itself finds them only if their
# development files are installed.
lapack_option() {
    local library libraries=
    for library in liblapack.so.3 libblas.so.3; do
        libraries+=,$(PATH=$PATH:/sbin ldconfig -p 2>/dev/null \
            | awk -v name=$library '$1 == name && !seen++ {print $NF}')
    done
    [[ $libraries != ,/*,/* ]] || echo "--with-blaslapack-lib=[${libraries#,}]"
}

petsc_options() {
    local given=${PETSC_CONFIGURE_OPTIONS:-} options="--with-x=0 COPTFLAGS=-O2"
    if [ -z "$given" ]; then  # else a package that the user asks for may need these languages
        options+=" --with-fc=0 --with-cxx=0 --with-cudac=0"
    elif [ "$mpicc" -ef "$venv/bin/mpicc" ]; then  # PETSc would take the system's mpifort
        options+=" --with-fc=0"
    fi
    [[ $given =~ blas|lapack|mkl ]] || options+=" $(lapack_option)"
    echo "$options $given"
}

build_mpi4py() {
    MPICC=$stages/mpicc CFLAGS="$BINDING_CFLAGS ${CFLAGS:-}" pip_build mpi4py mpi4py
}

build_petsc() {
    rm -f "$stages/petsc4py.done"
    MPICC=$mpicc PETSC_CONFIGURE_OPTIONS=$(petsc_options) \
        pip_build petsc --no-build-isolation "petsc==$PYPI_PETSC"
}

build_petsc4py() {
    PLD=$stages/mpicc CFLAGS="$BINDING_CFLAGS ${CFLAGS:-}" \
        pip_build petsc4py --no-build-isolation "petsc4py==$PYPI_PETSC"
}

# Print the MPI libraries that an installed package loads.
mpi_libraries_of_package() {
    local file
    find "$(site_packages)/$1" -name 'MPI.*so' -o -name 'libpetsc.so.*' -o -name 'PETSc.*so' \
        2>/dev/null | while read -r file; do mpi_libraries_of "$file"; done | sort -u
}

# Build the package $1, which takes about the time $2, unless it is built already on $libmpi.
stage() {
    local name=$1 duration=$2 log=$stages/$1.log linked
    if [ -e "$stages/$name.done" ] && [ "$(mpi_libraries_of_package "$name")" = "$libmpi" ]; then
        say "$name is built already"
        return
    fi
    rm -f "$stages/$name.done"
    say "building $name, which takes $duration on two cores; the log is $log"
    "build_$name" || give_up_after_log "$name did not build"
    linked=$(mpi_libraries_of_package "$name")
    [ "$linked" = "$libmpi" ] || give_up "$name is not built on $libmpi alone" \
        "it loads $(xargs <<<"${linked:-no MPI}")" \
        "take the other MPI out of LDFLAGS, LIBRARY_PATH and LD_LIBRARY_PATH, or unload its module"
    touch "$stages/$name.done"
}

prepare_environment() {
    local log=$stages/tools.log
    apt_install gcc libc6-dev make liblapack3 || true
    say "installing the build tools into $venv with pip"
    {
        "${PYTHON:-python3}" -m venv "$venv" \
            && rm -f "$(site_packages)/petsc4py-folder.pth" \
            && "$venv/bin/python" -m pip install numpy "cython>=3" setuptools wheel patchelf
    } >"$log" 2>&1 || give_up_after_log "the build tools were not installed"
    : >"$venv/constraints"
}

route_pypi() {
    local stages mpicc libmpi
    stages=$(realpath -m "$venv/pypi")
    [[ $stages != *[[:space:]]* ]] \
        || die "PETSc does not build in a path with spaces. Set VENV to a folder without any"
    mkdir -p "$stages" || die "cannot write to $venv. Set VENV to a folder of yours"
    # petsc4py would build on the PETSc of a module, and PETSc's make would take our make's flags.
    unset PETSC_DIR PETSC_ARCH MAKEFLAGS MAKELEVEL
    prepare_environment
    choose_mpi
    PATH=$(realpath "$venv/bin"):$PATH  # for patchelf
    stage mpi4py "a minute"
    stage petsc "10 to 20 minutes"
    stage petsc4py "3 minutes"
    say "mpi4py, PETSc and petsc4py all load $libmpi"
    local log=$stages/ranks.log
    runs_on_two_ranks >"$log" 2>&1 \
        || give_up_after_log "mpi4py and petsc4py do not run together on two ranks"
}
