"""Our defaults against DOLFINx, in the fastest of its settings that is accurate enough.

Our times include all set-up and all indicators. The peer's include neither.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from workload import fastest, fixed, seconds, workload

import stvf_petsc as stvf

DISTANCE = 3e-4  # to the converged discrete solution
DISC_ERROR = 0.021


def peer(work, *settings):
    """One run of dolfinx_peer.py, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "work.npz"), Path(folder, "result.npz")
        np.savez(given, **work)
        arguments = Path(__file__).with_name("dolfinx_peer.py"), given, result, *settings
        command = sys.executable, "-W", "ignore", *map(str, arguments)
        subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
        with np.load(result) as run:
            return SimpleNamespace(
                x=run["x"], summary={"timings": {"total": float(run["seconds"])}}
            )


def tuned(work, accept, scheme, loosest, preconditioners, rtols=(0.1,), starts=("old",)):
    """The fastest run that `accept` takes, halving the tolerance from `loosest`."""
    found = []
    for name, rtol, start in product(preconditioners, rtols, starts):
        for tolerance in loosest / 2 ** np.arange(8):
            run = peer(work, *(settings := (scheme, name, rtol, tolerance, start, "rms")))
            if accept(run.x):
                found.append((seconds(run), settings))
                break
            if found and seconds(run) > 1.3 * min(found)[0]:
                break
    time, settings = min(found)
    if time < 10:
        time = min(time, seconds(fastest(partial(peer, work, *settings), 2)))
    return time, " ".join(map(str, settings))


def arrays(problem, dt, g, w):
    """What the peer needs. `g` is at the vertices, and `w` is the path at all steps."""
    points, fixed = problem.mesh.points, np.zeros(len(problem.mesh.points), bool)
    fixed[problem.mesh.boundary] = True
    waves = [0.25 * np.sin(m * np.pi * points).prod(1) * ~fixed for m in (4, 5)]
    return {
        **{"points": points, "cells": problem.mesh.cells, "fixed": fixed, "g": g},
        **{"tau": dt, "eps": problem.eps, "lam": problem.lam},
        "sigma": np.reshape(waves[: len(w[0])], (-1, len(points))),
        "increments": np.diff(w, axis=0),
    }


def report(name, time, ours):
    print(f"  DOLFINx, {name}: {time:.2f} s, ratio {time / seconds(ours):.1f}", flush=True)


def on_a_fixed_mesh(mesh, preconditioners, loosest=2.4e-3, wide=False, fixed_point=False):
    """A `wide` search also varies the linear tolerance and the first iterate."""
    problem, w, g = workload(mesh), [], []
    points, ours = problem.mesh.points, fastest(partial(fixed, problem))

    def keep(state):
        w.append(state.w)
        if state.step == 0:
            g.append(stvf.Solution(state.points, state.cells, state.g)(points))

    truth = fixed(problem, options={"snes_rtol": 1e-4}, monitors=[keep]).solution(points)

    def distance(x):
        return np.sqrt(np.mean((x - truth) ** 2))

    print(f"{mesh}: ours {seconds(ours):.3f} s, distance {distance(ours.solution(points)):.1e}")
    work = arrays(problem, 1e-3, g[0], w)
    search = partial(tuned, work, lambda x: distance(x) <= DISTANCE)
    more = ((0.1, 0.03), ("old", "extrapolated")) if wide else ()
    report(*search("newton", loosest, preconditioners, *more)[::-1], ours)
    if fixed_point:
        report(*search("fix", 3.2e-4, ["icc"], starts=("extrapolated", "old"))[::-1], ours)
        run = peer(work, "fix", "icc", 0.1, 1e-4, "old", "max")
        report(f"the paper's stopping rule, distance {distance(run.x):.1e}", seconds(run), ours)


def on_the_disc(n=472):
    """square:n is about the coarsest uniform mesh that reaches the error."""
    ours = fastest(partial(stvf.solve, stvf.preset("ball"), marking="gap", tol_space=0.035))
    print(f"disc: ours {seconds(ours):.2f} s, error {ours.l2_error:.4f}")
    problem, states = stvf.preset("ball", stvf.Mesh.square(n)), []
    fixed(problem, 0.05, monitors=[states.append])
    last, points = states[-1], problem.mesh.points
    order = stvf.Solution(points, problem.mesh.cells, np.arange(len(points), dtype=float))
    order, g = np.rint(order(last.points)).astype(int), ((points - 0.5) ** 2).sum(1) <= 0.25**2

    def accept(x):
        last.values[:] = x[order]
        print(f"  square:{n}: error {(error := last.distance(problem.exact)):.4f}")
        return error <= DISC_ERROR

    for steps in 5, 50:  # the fewest that will do, and those of the other comparisons
        work = arrays(problem, 0.05 / steps, 1.0 * g, np.empty((steps + 1, 0)))
        time, settings = tuned(work, accept, "newton", 4.8e-3, ["hypre"])
        report(f"{steps} steps, {settings}", time, ours)
