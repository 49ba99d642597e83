"""σ = μ X against its exact solution, on seeded random balls. Exits with 1 if a check fails.

python tests/soak_linear_noise.py [number of seeds] [first seed]

Each ball is solved with the default options, and then to two tolerances that its first bound sets.
"""

import sys

import numpy as np
from linear_noise import compare, random_ball

import stvf_petsc as stvf

MESHES = {1: "interval:16", 2: "square:8", 3: "cube:4"}
SHARES = {1: (0.5, 0.1), 2: (1.5, 0.9), 3: (1.5, 1)}  # of the default run's bound
SEEDS_PER_BALL = {1: 1, 2: 3, 3: 10}  # the higher dimensions cost more, and take fewer balls


def check(seed, dim):
    ball = random_ball(seed, dim)
    mesh = stvf.Mesh.from_text(MESHES[dim])
    runs = [compare(ball, mesh, seed=seed, every=dim**2)]
    tolerances = [share * runs[0].result.error_bound for share in SHARES[dim]]
    runs += [compare(ball, mesh, seed=seed, every=dim**2, tol=tol) for tol in tolerances]
    pairs = ", ".join(f"{run.errors[-1]:.2g} <= {run.result.error_bound:.2g}" for run in runs)
    least_ratio = min(run.least_ratio for run in runs)
    extinct = ", extinct" if runs[0].heights[-1] == 0 else ""
    print(f"{dim}D, seed {seed}{extinct}: {pairs}; least ratio {least_ratio:.2f}", flush=True)
    bounds = [run.result.error_bound for run in runs[1:]]
    return least_ratio >= 1 and np.all(np.less_equal(bounds, tolerances))


def main(count=30, first_seed=0):
    seeds = range(first_seed, first_seed + count)
    cases = [(seed, dim) for dim in MESHES for seed in seeds[: count // SEEDS_PER_BALL[dim]]]
    failed = [case for case in cases if not check(*case)]
    print(f"{len(failed)} of {len(cases)} balls failed: {failed}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
