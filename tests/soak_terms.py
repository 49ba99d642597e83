"""The bound against the true error, with random terms beyond the paper's. Part of `make soak`.

Smooth problems have manufactured solutions. For rough ones in 1D, with jumps in all coefficients
and perhaps noise, the truth is a run on a much finer mesh with much shorter steps.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from manufactured import TERMS, plane_wave
from random_problems import SHAPES, Frame, draw_field, draw_terms, log_uniform

import stvf_petsc as stvf


def solve_quietly(problem, **how):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stvf.StvfWarning)
        return stvf.solve(problem, **how)


def draw_discretisation(random, t_end):
    if random.random() < 0.5:
        return {"effort": log_uniform(random, 0.05, 1)}
    return {"adapt": "none", "dt": t_end / random.choice([2, 10, 50]), "bound": True}


def check_smooth_case(seed):
    """The final error and its bound."""
    random = np.random.default_rng([seed, 1])
    dim = random.choice([1, 2, 2, 3])
    mesh = stvf.Mesh.box([random.integers(2, {1: 40, 2: 12, 3: 5}[dim])] * dim)
    terms = [name for name in TERMS if random.random() < 0.6]
    regularised = random.random() < 0.5
    problem = plane_wave(mesh, seed, regularised=regularised, terms=terms)
    how = draw_discretisation(random, problem.t_end)
    result = solve_quietly(problem, **how | {"bound": "regularised" if regularised else "exact"})
    return result.l2_error, result.error_bound


def check_rough_case(seed, folder):
    """The final error and its bound."""
    random = np.random.default_rng([seed, 2])
    mesh = stvf.Mesh.interval(random.integers(2, 60))
    frame = Frame(mesh)
    t_end = log_uniform(random, 0.005, 0.5)
    arguments = {
        "t_end": t_end,
        "lam": log_uniform(random, 1, 500),
        "boundary": random.choice(["dirichlet", "neumann"]),
        "sigma": "0.3*sin(pi*x)" if random.random() < 0.3 else None,
    }
    for name in "x0", "g":
        shape = random.choice(SHAPES)
        arguments[name] = draw_field(
            random, frame, shape=shape, height=1, file=folder / f"{name}.npy"
        )
    arguments |= draw_terms(
        random,
        frame,
        height=1,
        time=1,
        t_end=t_end,
        lam=arguments["lam"],
        boundary=arguments["boundary"],
        file=lambda name: folder / f"further{name}.npy",
    )
    result = solve_quietly(stvf.Problem(mesh, **arguments), **draw_discretisation(random, t_end))
    fine = stvf.Problem(stvf.Mesh.interval(16_000), **arguments, eps=1e-4)
    truth = solve_quietly(fine, adapt="none", dt=t_end / 200, data="project").solution
    points = (np.arange(40_000) + 0.5) / 40_000
    return np.sqrt(np.mean((result.solution(points) - truth(points)) ** 2)), result.error_bound


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="of each kind")
    count = parser.parse_args().count
    with tempfile.TemporaryDirectory() as folder:
        checks = {
            "smooth": check_smooth_case,
            "rough": lambda seed: check_rough_case(seed, Path(folder)),
        }
        for kind, check in checks.items():
            errors, bounds = np.transpose([check(seed) for seed in range(count)])
            low, median, high = np.percentile(bounds / errors, [0, 50, 90])
            print(
                f"{kind}: bound / error is at least {low:.2f}, in the median {median:.1f}, "
                f"and below {high:.0f} in nine of ten"
            )
            if low < 1:
                sys.exit(f"the bound fails for the seeds {np.flatnonzero(bounds < errors)}")


if __name__ == "__main__":
    main()
