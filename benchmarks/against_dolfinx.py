"""Compare our defaults with DOLFINx, in the fastest of its settings that is accurate enough.

The peer is the program dolfinx_peer.py. Our times include the set-up and all indicators. The peer
computes no indicators, and its times leave out its compilation and its mesh.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import astuple, dataclass
from functools import partial
from itertools import product
from operator import attrgetter
from pathlib import Path

import numpy as np
from table import heading, row
from workload import DT, LONG_RUN, fastest, fixed, seconds, workload

import stvf_petsc as stvf

PEER = Path(__file__).with_name("dolfinx_peer.py")
DISTANCE = 3e-4  # that is allowed from the converged discrete solution, in the root mean square
DISC_ERROR = 0.021  # the true error that our adaptive mesh reaches on the disc
# Our tolerance for the disc starts here, and falls by this factor until it gives that error.
LOOSEST_TOL = 0.045
TOL_FACTOR = 0.97

# These two limit the search for the peer's settings. Larger values try more, and take longer.
TOLERANCES_TRIED = 8  # each is half of the one before
HOPELESS = 1.3  # a tolerance is not halved again if it takes this many times the best time


@dataclass(frozen=True)
class PeerSettings:
    """The peer's arguments, in the order of its command line. Its `--help` explains them."""

    scheme: str
    preconditioner: str
    ksp_rtol: float
    tolerance: float
    start: str
    norm: str

    def words(self):
        return [str(value) for value in astuple(self)]

    def __str__(self):
        return " ".join(self.words())


@dataclass(frozen=True)
class PeerRun:
    """What the peer has found with some settings."""

    settings: PeerSettings
    x: np.ndarray  # at the vertices, at the end time
    seconds: float


peer_seconds = attrgetter("seconds")


def peer_input(problem, dt, g, w):
    """The arrays that describe the discrete problem to the peer.

    `g` has the values at the vertices. `w` has a row for t = 0 and for each step, and a column for
    each mode of the noise. The modes are those of the preset `paper`, or there are none.
    """
    points = problem.mesh.points
    on_boundary = np.zeros(len(points), bool)
    on_boundary[problem.mesh.boundary] = True
    sigma = np.array([0.25 * np.sin(m * np.pi * points).prod(axis=1) for m in (4, 5)])
    sigma[:, on_boundary] = 0
    modes = w.shape[1]
    return {
        "points": points,
        "cells": problem.mesh.cells,
        "fixed": on_boundary,
        "g": g,
        "tau": dt,
        "eps": problem.eps,
        "lam": problem.lam,
        "sigma": sigma[:modes],
        "increments": np.diff(w, axis=0),
    }


def run_peer(arrays, settings):
    """Run the peer once on the arrays of `peer_input`, in a process of its own with one thread."""
    with tempfile.TemporaryDirectory() as folder:
        input_file = Path(folder, "work.npz")
        result_file = Path(folder, "result.npz")
        np.savez(input_file, **arrays)
        command = [sys.executable, "-W", "ignore", PEER, input_file, result_file, *settings.words()]
        subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
        with np.load(result_file) as result:
            return PeerRun(settings, x=result["x"], seconds=float(result["seconds"]))


def tuned_peer(
    arrays, is_accurate, *, scheme, loosest, preconditioners, ksp_rtols=(0.1,), starts=("old",)
):
    """The peer's fastest run whose solution `is_accurate`.

    For each combination of the other settings, the tolerance of the nonlinear iteration starts at
    `loosest`, and is halved until the solution is accurate.
    """
    accurate_runs = []
    for preconditioner, ksp_rtol, start in product(preconditioners, ksp_rtols, starts):
        for halvings in range(TOLERANCES_TRIED):
            settings = PeerSettings(
                scheme=scheme,
                preconditioner=preconditioner,
                ksp_rtol=ksp_rtol,
                tolerance=loosest / 2**halvings,
                start=start,
                norm="rms",
            )
            run = run_peer(arrays, settings)
            if is_accurate(run.x):
                accurate_runs.append(run)
                break
            best_seconds = min(map(peer_seconds, accurate_runs), default=np.inf)
            if run.seconds > HOPELESS * best_seconds:
                break

    best = min(accurate_runs, key=peer_seconds)
    if best.seconds >= LONG_RUN:
        return best
    # Our own time is the best of three, so the peer gets two more tries.
    again = fastest(partial(run_peer, arrays, best.settings), times=2, seconds_of=peer_seconds)
    return min(best, again, key=peer_seconds)


def report(name, run, ours, target=0):
    ratio = run.seconds / seconds(ours)
    row(name, f"{ratio:.1f}×", f"DOLFINx {run.seconds:.3g} s: {run.settings}", met=ratio >= target)


def converged_solution(problem):
    """Solve accurately. Return X at the vertices, and the same problem as the peer's input."""
    points = problem.mesh.points
    w = []
    g = np.empty(len(points))

    def note_the_noise(state):
        w.append(state.w)
        if state.step == 0:
            # The state's vertices are in another order than the macro mesh's.
            g[:] = stvf.Solution(state.points, state.cells, state.g)(points)

    result = fixed(problem, options={"snes_rtol": 1e-4}, monitors=[note_the_noise])
    return result.solution(points), peer_input(problem, dt=DT, g=g, w=np.array(w))


def on_a_fixed_mesh(
    mesh, target, preconditioners=("icc", "hypre"), loosest=2.4e-3, wide=False, fixed_point=False
):
    """Compare the times for the paper's problem on the mesh with this name.

    The search for the peer's Newton method starts at the tolerance `loosest`. A `wide` search also
    varies the linear tolerance and the first iterate. With `fixed_point`, the peer runs the
    paper's fixed-point iteration too.
    """
    heading(f"Against DOLFINx on {mesh}", f"{target}× against Newton")
    problem = workload(mesh)
    ours = fastest(partial(fixed, problem))
    converged, arrays = converged_solution(problem)

    def distance(x):
        return np.sqrt(np.mean((x - converged) ** 2))

    def is_accurate(x):
        return distance(x) <= DISTANCE

    our_distance = distance(ours.solution(problem.mesh.points))
    details = f"distance {our_distance:.1e} from the converged solution"
    row("ours", f"{seconds(ours):.3g} s", details, met=our_distance <= DISTANCE)

    run = tuned_peer(
        arrays,
        is_accurate,
        scheme="newton",
        loosest=loosest,
        preconditioners=preconditioners,
        ksp_rtols=(0.1, 0.03) if wide else (0.1,),
        starts=("old", "extrapolated") if wide else ("old",),
    )
    report("Newton", run, ours, target)
    if not fixed_point:
        return

    run = tuned_peer(
        arrays,
        is_accurate,
        scheme="fix",
        loosest=3.2e-4,
        preconditioners=["icc"],
        starts=("extrapolated", "old"),
    )
    report("fixed point", run, ours)

    as_in_the_paper = PeerSettings(
        scheme="fix", preconditioner="icc", ksp_rtol=0.1, tolerance=1e-4, start="old", norm="max"
    )
    run = run_peer(arrays, as_in_the_paper)
    report(f"paper's rule, at {distance(run.x):.1e}", run, ours)


def true_error_function(problem):
    """A function that takes X at the macro vertices at the end time, and returns its L² error."""
    # Only a State can integrate the distance to a formula. So take one step to the end time, and
    # put the values to be measured into that step's state.
    states = []
    fixed(problem, dt=problem.t_end, monitors=[states.append])
    state = states[-1]

    # The state's vertices are in another order. A function whose value at each macro vertex is
    # that vertex's number tells which is which.
    points = problem.mesh.points
    numbering = stvf.Solution(points, problem.mesh.cells, np.arange(len(points), dtype=float))
    macro_vertices = np.rint(numbering(state.points)).astype(int)

    def true_error(x):
        state.values[:] = x[macro_vertices]
        return state.distance(problem.exact)

    return true_error


def loosest_accurate_run():
    """Our run on the disc with the loosest `tol` that gives a true error of DISC_ERROR."""
    tol = LOOSEST_TOL
    while stvf.solve(stvf.preset("ball"), tol=tol).l2_error > DISC_ERROR:
        tol *= TOL_FACTOR
    return fastest(partial(stvf.solve, stvf.preset("ball"), tol=tol))


def on_the_disc(target, n=472):
    """Compare the times to DISC_ERROR: ours on an adaptive mesh, and the peer's on `square:n`.

    The default is about the coarsest uniform mesh that reaches that error.
    """
    heading(f"Against DOLFINx on the disc, to a true error of {DISC_ERROR}", f"{target}×")
    ours = loosest_accurate_run()
    details = f"-stvf_tol {ours.summary['settings']['tol']:.3g}, error {ours.l2_error:.4f}"
    row("ours", f"{seconds(ours):.3g} s", details)

    problem = stvf.preset("ball", stvf.Mesh.square(n))
    in_disc = ((problem.mesh.points - 0.5) ** 2).sum(axis=1) <= 0.25**2
    true_error = true_error_function(problem)

    def is_accurate(x):
        return true_error(x) <= DISC_ERROR

    for steps in (5, 50):  # the fewest that are enough, and as many as in the other comparisons
        no_noise = np.empty((steps + 1, 0))
        arrays = peer_input(problem, dt=problem.t_end / steps, g=in_disc.astype(float), w=no_noise)
        run = tuned_peer(
            arrays, is_accurate, scheme="newton", loosest=4.8e-3, preconditioners=["hypre"]
        )
        report(f"square:{n}, {steps} steps", run, ours, target)
