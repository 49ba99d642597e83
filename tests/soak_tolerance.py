"""`-stvf_tol` on seeded random problems. Exits with 1 if it is missed without a refusal.

python tests/soak_tolerance.py [number of problems] [first seed]

Each problem gets a tolerance that is a share of the bound of its default run.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from random_problems import draw_case

import stvf_petsc as stvf

SHARES = {1: (0.2, 1), 2: (0.5, 1.2), 3: (0.8, 1.2)}  # the range for each dimension
EFFORT = 0.02  # of the default run
REFUSAL = "What can be had"


def check(seed, folder):
    """The share of all work that the last pass took, or None if the tolerance was not met."""
    case = draw_case(seed, folder)
    problem = case.problem
    bound = stvf.solve(problem, seed=seed, effort=EFFORT).error_bound
    if not bound:
        return 1.0
    tol = bound * np.random.default_rng(seed).uniform(*SHARES[problem.mesh.dim])
    started = time.process_time()
    try:
        result = stvf.solve(problem, seed=seed, tol=tol)
    except stvf.IncompleteError as error:
        print(f"seed {seed}, {case.title}:\n  {error}", flush=True)
        return 1.0 if REFUSAL in str(error) else None
    used = result.summary["used"]
    history = result.history
    share = history["cells"] @ (1 + history["rejected"]) / used["cell_steps"]
    print(
        f"seed {seed}, {case.title}:\n  {result.error_bound / tol:.2f} of the tolerance in "
        f"{used['passes']} passes, {used['cell_steps']:.1e} cell-steps ({share:.0%} in the last) "
        f"and {time.process_time() - started:.0f} s",
        flush=True,
    )
    return share


def main(count=60, first_seed=0):
    warnings.simplefilter("ignore", stvf.StvfWarning)
    seeds = range(first_seed, first_seed + count)
    with tempfile.TemporaryDirectory() as folder:
        shares = {seed: check(seed, Path(folder)) for seed in seeds}
    failed = [seed for seed, share in shares.items() if share is None]
    median = np.median([share for share in shares.values() if share is not None])
    print(f"the last pass has {median:.0%} of the work in the median. Failed: {failed}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
