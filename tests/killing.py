"""Jobs that are killed at random moments. `python tests/killing.py` is the long soak test."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from helpers import MPIEXEC, ONE_MACHINE, command
from viewer import frames

import stvf_petsc as stvf
from stvf_petsc.io.lock import is_locked

JOB = (
    "run -stvf_problem paper -stvf_mesh square:10 -stvf_t_end 0.03 -stvf_marking gap "
    "-stvf_tol_space 0.09 -stvf_checkpoint_every 2 -stvf_frame_every 3 -stvf_picture 0"
)
TIGHT = "-snes_rtol 1e-10 -ksp_rtol 1e-4"


def start(*words, ranks=1):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, "-m", "stvf_petsc", *map(str, words)],
        env={**ONE_MACHINE, **os.environ},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def wait_for(condition, process, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.0005)


def rows(folder, name="history.csv"):
    with suppress(OSError):
        return (folder / name).read_bytes().count(b"\n") - 1
    return -1


def kill(process, folder):
    """SIGKILL the launcher and its ranks, which have process groups of their own."""
    for pid in (int(path.name) for path in Path("/proc").glob("[0-9]*")):
        with suppress(OSError):
            if os.getsid(pid) == process.pid:
                os.kill(pid, signal.SIGKILL)
    process.kill()
    process.communicate(timeout=60)
    deadline = time.monotonic() + 60
    while is_locked(folder) and time.monotonic() < deadline:  # MPICH's ranks die a moment later
        time.sleep(0.01)


def killed_run(folder, words, ranks, steps, random):
    """Kill the job after a random step; every other time, while it writes a checkpoint."""
    process, step = start(*words, ranks=ranks), random.integers(1, steps - 4)
    wait_for(lambda: is_locked(folder) and rows(folder) >= step, process)
    if random.random() < 0.5:
        wait_for((folder / "checkpoints/.draft").exists, process)
    time.sleep(random.random() * 0.01)
    kill(process, folder)
    return process.returncode == -signal.SIGKILL


def assert_same(folder, known, tolerance=0):
    """The history, the frames and the index that a viewer reads."""
    found = stvf.load(folder)
    assert found.status == "finished"
    assert [frame.step for frame in found.frames] == [frame.step for frame in known.frames]
    assert len(list(frames(folder))) == len(known.frames)
    for name in known.history.keys() - (
        {"linear_its", "nonlinear_its", "eta_lin"} if tolerance else set()
    ):
        np.testing.assert_allclose(
            found.history[name], known.history[name], tolerance, tolerance / 100, err_msg=name
        )
    for ours, theirs in zip(found.frames, known.frames, strict=True):
        if tolerance:
            values = ours.solution(theirs.solution.points)
            np.testing.assert_allclose(values, theirs.solution.values, atol=tolerance)
        else:
            np.testing.assert_equal(ours.arrays, theirs.arrays)


def trial(root, ranks, later_ranks, kills, seed):
    """Return how many kills hit a running job."""
    random, hits = np.random.default_rng(seed), 0
    words = f"{JOB} {TIGHT if ranks != later_ranks else ''}".split()
    if not (reference := root / f"whole-{ranks}-{ranks == later_ranks}").exists():
        assert command(*words, "-stvf_output", reference, ranks=ranks).returncode == 0
    known, folder = stvf.load(reference), root / f"killed-{seed}"
    for n in range(kills):
        again = ("resume", folder) if n else (*words, "-stvf_output", folder)
        hits += killed_run(folder, again, ranks, len(known.history["t"]), random)
        assert stvf.load(folder).status in ("killed", "finished")
    done = command("resume", folder, ranks=later_ranks)
    assert done.returncode == 0, done.stderr
    assert_same(folder, known, 0 if ranks == later_ranks else 1e-6)
    return hits


if __name__ == "__main__":
    hits = trials = 0
    with tempfile.TemporaryDirectory() as temporary:
        while hits < 50:
            ranks = [(1, 1), (2, 2), (2, 1), (2, 3)][trials % 4]
            hits += trial(Path(temporary), *ranks, kills=3, seed=trials)
            trials += 1
            print(f"{hits} kills; from {ranks[0]} to {ranks[1]} ranks it ends alike", flush=True)
