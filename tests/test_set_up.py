"""The route `pypi` of tools/env.sh, with stand-ins for Python, pip, the compilers and MPI.

A stand-in library or program holds the path of the MPI that it links, which `ldd` then reports.
"""

import subprocess

import pytest
from helpers import ROOT
from stand_ins import write_program

# It is the system's Python, the environment's, and pip. A file `fail-NAME` is a failed build's log.
PYTHON = r"""
venv=$HOME/venv
link() { mkdir -p "$venv/site/$1"; $2 -o "$venv/site/$1/$3"; }
case "$*" in
    "-m venv"*) mkdir -p "$venv/bin" "$venv/site"; cp "$0" "$venv/bin/python" ;;
    *sysconfig*) echo "$venv/site" ;;
    "-m pip install mpich") cp -r "$HOME"/wheel/* "$venv" ;;
    "-m pip uninstall -y mpich") rm "$venv/bin/mpicc" ;;
    *--no-cache-dir*--no-binary*)
        name=${*: -1}
        name=${name%==*}
        echo "$name${PETSC_DIR:-}" >>"$HOME/builds"
        if [ -e "$HOME/fail-$name" ]; then cat "$HOME/fail-$name"; exit 1; fi
        case $name in
            mpi4py) link mpi4py "$MPICC -L$HOME/system/lib" MPI.so ;;
            petsc) link petsc "$MPICC" libpetsc.so.3 ;;
            petsc4py) link petsc4py "${LINKER:-$PLD} -L$HOME/system/lib" PETSc.so ;;
        esac ;;
esac
"""
# Like a linker, it takes the first libmpi.so in the folders after -L, and then its own.
MPICC = r"""
for word in "$@" "-L$(dirname "$0")/../lib"; do
    library=${word#-L}/libmpi.so
    if [[ $word == -L* && -e $library ]]; then break; fi
done
script=$(sed -n 's/INPUT("\(.*\)")/\1/p' "$library")
echo "${script:-$(realpath "$library")}" >"${*: -1}"
"""
WORKS = "echo 'ranks: 2'"


class Machine:
    """A machine with an MPI of its own, and an index that has MPICH."""

    def __init__(self, home):
        self.home = home
        for prefix, mpiexec in ("system", "mpiexec"), ("wheel", "mpiexec.hydra"):
            write_program(home / prefix / "bin/mpicc", MPICC)
            write_program(home / prefix / "bin" / mpiexec, WORKS)
            (home / prefix / "lib").mkdir()
            (home / prefix / "lib/libmpi.so").touch()
        self.program("python3", PYTHON)
        self.program("ldd", 'echo "libmpi.so => $(cat "$1") (0x0)"')
        self.program("dpkg-query", "echo 'install ok installed'")

    def program(self, name, body):
        write_program(self.home / "system/bin" / name, body)

    def set_up(self, **variables):
        """Run the script, and keep its output and the packages that it has built."""
        builds = self.home / "builds"
        builds.write_text("")
        environment = {
            "HOME": str(self.home),
            "PATH": f"{self.home}/venv/bin:{self.home}/system/bin:/usr/bin:/bin",
            "PYTHON": str(self.home / "system/bin/python3"),
            "VENV": str(self.home / "venv"),
            "ROUTE": "pypi",
        }
        done = subprocess.run(
            ["bash", ROOT / "tools/env.sh"],
            env=environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=60,
        )
        self.output = done.stdout
        self.built = builds.read_text().split()
        return done.returncode

    def linked(self):
        """The prefixes of the MPIs that the built packages link."""
        files = self.home.glob("venv/site/*/*.so*")
        return {file.read_text().split("/")[-3] for file in files}


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path.resolve())


def test_all_is_built_on_the_systems_mpi_and_not_on_a_modules_petsc(machine):
    assert machine.set_up(PETSC_DIR="/opt/petsc") == 0, machine.output
    assert machine.built == ["mpi4py", "petsc", "petsc4py"]
    assert machine.linked() == {"system"}


@pytest.mark.parametrize(
    ("program", "body", "reason"),
    [
        ("mpicc", "echo 'x.c:2: fatal error: mpi.h: No such file'; exit 1", "mpi.h: No such file"),
        ("mpiexec", "echo 'ranks: 1'; echo 'ranks: 1'", "starts serial copies"),
    ],
)
def test_mpich_takes_the_place_of_a_broken_mpi_and_keeps_it_out(machine, program, body, reason):
    machine.program(program, body)
    assert machine.set_up() == 0, machine.output
    assert reason in machine.output
    assert machine.linked() == {"venv"}


def test_nothing_is_built_without_an_mpi_that_works(machine):
    machine.program("mpiexec", "echo 'not on a login node'; exit 1")
    assert machine.set_up(PYPI_MPI="system") == 1
    assert "not on a login node" in machine.output
    assert machine.built == []


def test_a_failure_is_explained_and_the_next_call_goes_on(machine):
    failure = machine.home / "fail-petsc4py"
    failure.write_text("running build\nas: No space left on device\nerror: command failed\n")
    assert machine.set_up() == 1
    log = machine.home / "venv/pypi/petsc4py.log"
    assert "cause:  as: No space left on device\n  remedy: make room" in machine.output
    assert str(log) in machine.output
    assert log.read_text() == failure.read_text()

    failure.unlink()
    assert machine.set_up(ROUTE="") == 0, machine.output
    assert machine.built == ["petsc4py"]


def test_a_package_on_another_mpi_is_refused(machine):
    assert machine.set_up(PYPI_MPI="mpich", LINKER="mpicc") == 1
    assert f"it loads {machine.home}/system/lib/libmpi.so" in machine.output


def test_a_finished_petsc_is_given_up_only_on_request(machine):
    (machine.home / "fail-petsc4py").touch()
    assert machine.set_up() == 1
    (machine.home / "fail-petsc4py").unlink()

    assert machine.set_up(MPICC="mpicc-of-an-unloaded-module") == 1
    assert machine.built == []
    assert machine.set_up(PYPI_MPI="mpich") == 0, machine.output
    assert machine.built == ["mpi4py", "petsc", "petsc4py"]
    assert machine.linked() == {"venv"}
