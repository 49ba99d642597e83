"""This version and an earlier release side by side, each in processes of its own.

Nothing here may start MPI, since a process that has cannot run `mpiexec`.
"""

import compileall
import json
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from time import perf_counter

BENCHMARKS = Path(__file__).resolve().parent
ROOT = BENCHMARKS.parent
RELEASE = "81f03d8"
RELEASE_VARIABLE = "STVF_RELEASE"  # may name a folder that has the release's built `stvf_petsc`
ANSWER_MARK = "answer: "  # starts a worker's answer, among whatever else it prints


@dataclass(frozen=True)
class Version:
    """The package `stvf_petsc` in a folder."""

    folder: Path

    def command_seconds(self, *words, cwd, ranks=1, exit_code=0):
        """The wall time of `stvf` with these words, from its launch to its exit."""
        command = [*_python(ranks), "-m", "stvf_petsc", *map(str, words)]
        started = perf_counter()
        done = subprocess.run(command, cwd=cwd, env=self._variables(), capture_output=True)
        seconds = perf_counter() - started
        if done.returncode != exit_code:
            sys.exit(f"{' '.join(command)} has failed in {self.folder}:\n{done.stderr.decode()}")
        return seconds

    @contextmanager
    def worker(self, ranks=1):
        """Yield a function that calls a function of the benchmarks in this version's processes.

        It takes that function and its keyword arguments, and returns its value on rank 0.
        """
        with subprocess.Popen(
            [*_python(ranks), BENCHMARKS / "worker.py"],
            env=self._variables(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:

            def call(function, **arguments):
                request = [function.__module__, function.__name__, arguments]
                print(json.dumps(request), file=process.stdin, flush=True)
                for line in process.stdout:
                    if line.startswith(ANSWER_MARK):
                        return json.loads(line.removeprefix(ANSWER_MARK))
                    print(line, end="", flush=True)
                sys.exit(f"{function.__name__} has failed in {self.folder}")

            yield call

    def once(self, function, *, ranks=1, **arguments):
        """The value of one call in new processes."""
        with self.worker(ranks) as call:
            return call(function, **arguments)

    def _variables(self):
        return os.environ | {"PYTHONPATH": str(self.folder)}


@cache
def ours():
    return _compiled(ROOT)


@cache
def release():
    """The earlier release. It is built from the repository's history when it is first needed."""
    if ready := os.environ.get(RELEASE_VARIABLE):
        return _compiled(Path(ready).resolve())
    folder = ROOT / "build" / f"release-{RELEASE}"
    if not folder.exists():
        print(f"Building release {RELEASE} in {folder}", flush=True)
        install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder]
        if subprocess.run([*install, f"git+{ROOT.as_uri()}@{RELEASE}"]).returncode != 0:
            sys.exit(f"That needs the git history. Or name a built release in {RELEASE_VARIABLE}")
    return _compiled(folder)


def _compiled(folder):
    """The version in this folder, with its bytecode as after an installation."""
    package = folder / "stvf_petsc"
    if not package.is_dir():
        sys.exit(f"{folder} has no stvf_petsc")
    compileall.compile_dir(package, quiet=1)
    return Version(folder)


def _python(ranks):
    if ranks == 1:
        return [sys.executable]
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpiexec", path=search_path), "-n", str(ranks), sys.executable]
