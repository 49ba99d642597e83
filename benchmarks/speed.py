"""Speed against DOLFINx, and how it scales. Name some parts to run those alone.

The workload is the paper's data on a fixed mesh, in 50 steps of 1e-3. Both solvers must end within
3e-4 of the converged discrete solution. Our times include all set-up and all indicators.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import stvf_petsc as stvf

DISTANCE = 3e-4
PEER_RTOL = 0.1
FIRST_TOLERANCE = {"newton": 6e-4, "fix": 4e-5}  # halved until the peer is accurate enough


def workload(mesh, steps=50, **changes):
    return stvf.preset("paper", stvf.Mesh.from_text(mesh), t_end=steps * 1e-3, **changes)


def fixed(problem, **how):
    return stvf.solve(problem, dt=1e-3, adapt="none", **how)


def seconds(result):
    return result.summary["timings"]["total"]


def peer(work, scheme, preconditioners, accept):
    """The seconds and the preconditioner of DOLFINx's fastest run that `accept` takes."""
    script, found = Path(__file__).with_name("dolfinx_peer.py"), []
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "work.npz"), Path(folder, "result.npz")
        np.savez(given, **work)
        for name in preconditioners:
            for tolerance in FIRST_TOLERANCE[scheme] / 2 ** np.arange(6):
                arguments = script, given, result, scheme, name, PEER_RTOL, tolerance
                command = sys.executable, "-W", "ignore", *map(str, arguments)
                subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
                if accept((run := np.load(result))["x"]):
                    found.append((float(run["seconds"]), name))
                    break
    return min(found)


def arrays(problem, states, dt):
    """What the peer needs, from the states of one of our runs."""
    points, fixed = problem.mesh.points, np.zeros(len(problem.mesh.points), bool)
    fixed[problem.mesh.boundary] = True
    waves = [0.25 * np.sin(m * np.pi * points).prod(1) * ~fixed for m in (4, 5)]
    return {
        **{"points": points, "cells": problem.mesh.cells, "fixed": fixed},
        **{"tau": dt, "eps": problem.eps, "lam": problem.lam},
        "g": stvf.Solution(states[0].points, states[0].cells, states[0].g)(points),
        "sigma": np.reshape(waves[: len(states[0].w)], (-1, len(points))),
        "increments": np.diff([state.w for state in states], axis=0),
    }


def against_dolfinx(mesh, **schemes):
    """`schemes` gives the preconditioners to try for each."""
    problem, states = workload(mesh), []
    points, ours = problem.mesh.points, fixed(problem)

    def keep(state):
        states.append(state if state.step == 0 else argparse.Namespace(w=state.w))

    truth = fixed(problem, options={"snes_rtol": 1e-4}, monitors=[keep]).solution(points)

    def distance(x):
        return np.sqrt(np.mean((x - truth) ** 2))

    print(
        f"{mesh}: ours {seconds(ours):.2f} s, at the distance {distance(ours.solution(points)):.1e}"
    )
    work = arrays(problem, states, 1e-3)
    for scheme, preconditioners in schemes.items():
        time, name = peer(work, scheme, preconditioners, lambda x: distance(x) <= DISTANCE)
        print(f"  DOLFINx, {scheme}, {name}: {time:.1f} s, ratio {time / seconds(ours):.1f}")


def growth():
    """Time a cell a step without the set-up, over the first five steps; and the peak memory."""
    start, costs = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, []
    for n in 128, 256, 512, 1024:
        timings = fixed(workload(f"square:{n}", 5), gather=False).summary["timings"]
        costs.append(1e6 * (timings["solve"] + timings["estimate"]) / (5 * 4 * n * n))
        print(f"square:{n}: {costs[-1]:.2f} µs a cell a step, ratio {costs[-1] / costs[0]:.2f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start
    print(f"peak memory beyond start-up: {1024 * peak / (4 * n * n):.0f} bytes a cell")


def small_eps():
    usual, small = (seconds(fixed(workload("square:128", eps=2.0**-k))) for k in (5, 12))
    print(f"ε = 2^-12 takes {small / usual:.1f} times as long as 2^-5")


def adaptive_shares():
    timings = stvf.solve(stvf.preset("paper"), marking="gap", tol_space=0.03).summary["timings"]
    shares = {name: value / timings["total"] for name, value in timings.items() if name != "total"}
    print("adaptive run:", ", ".join(f"{name} {share:.0%}" for name, share in shares.items()))


PARTS = {
    "growth": growth,
    "square:32": lambda: against_dolfinx("square:32", newton=["icc", "hypre"]),
    "square:128": lambda: against_dolfinx("square:128", newton=["icc", "hypre"], fix=["icc"]),
    "square:512": lambda: against_dolfinx("square:512", newton=["hypre"]),
    "cube:48": lambda: against_dolfinx("cube:48", newton=["icc", "hypre"]),
    "eps": small_eps,
    "shares": adaptive_shares,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    if find_spec("dolfinx") is None:
        sys.exit("The peer is missing. On Debian: apt-get install python3-dolfinx")
    for part in parser.parse_args().parts or PARTS:
        PARTS[part]()
