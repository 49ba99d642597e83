"""Long checks that the bound misses no feature of a formula. It exits with 1 on a violation.

Usage: python tests/soak_formulas.py [number of random formulas] [first seed]
"""

import sys
from itertools import product

import numpy as np
from formula_checks import (
    ball_run,
    contract_excess,
    is_in_its_ranges,
    local_mesh,
    noise_errors,
    random_formula,
    unit_box,
)

import stvf_petsc as stvf

STANDARD_ERRORS = 3
SAMPLING_SLACK = 0.99  # a densely sampled norm may be this much too large


def random_formulas(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        dim = seed % 3 + 1
        names = "xyz"[:dim] + "t" * (seed % 4 == 0)
        text = random_formula(rng, names, depth=int(rng.integers(1, 5)))
        mesh = local_mesh(unit_box(dim, (5, 1, 1)[dim - 1]))
        latest = 0.35 if "t" in names else 0.3
        excess = contract_excess(text, mesh, rng, points=8000, earliest=0.3, latest=latest)
        if excess is not None:
            yield f"formula {seed}: {text}", excess < STANDARD_ERRORS


def random_ranges(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        text = random_formula(rng, "t", depth=int(rng.integers(1, 5)))
        yield f"range {seed}: {text}", is_in_its_ranges(text, rng)


def balls():
    rng = np.random.default_rng(0)
    cells = 4
    sizes = (1e-3, 0.03, 0.7)
    for dim, role, size, adapt in product((1, 2, 3), ("x0", "g"), sizes, ("none", "space")):
        options = {"max_vertices": 3000} if adapt == "space" else {}
        bound, error = ball_run(
            centre=rng.uniform(0.3, 0.7, dim).tolist(),
            radius=size / cells,
            cells=cells,
            role=role,
            adapt=adapt,
            data=str(rng.choice(["interpolate", "project"])),
            **options,
        )
        name = f"{dim}D ball of {size} cells as {role}, adapt {adapt}"
        print(f"{name}: bound over error {bound / error:.3f}", flush=True)
        yield name, error <= bound


def random_noises(seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        dim = seed % 2 + 1
        axes = "xy"[:dim]
        product_of_two = f"{random_formula(rng, 't', 2)}*{random_formula(rng, axes, 2)}"
        noise = {"sigma": product_of_two if seed % 3 else random_formula(rng, axes + "t", 2)}
        if seed % 5 < 2:
            noise |= {"spectrum": "1/(1 + mu)", "modes": int(rng.integers(1, 30))}
        boundary = str(rng.choice(["dirichlet", "neumann"]))
        problem = stvf.Problem(unit_box(dim, int(rng.integers(1, 6))), boundary=boundary, **noise)
        try:
            found = noise_errors(problem, start=0.31, end=0.43, project=seed % 7 < 2)
        except stvf.InputError:  # it is not finite
            continue
        holds = SAMPLING_SLACK * found.error <= found.bound + 1e-12
        holds &= SAMPLING_SLACK * found.combined <= found.combined_bound + 1e-12
        yield f"noise {seed}: {noise}", holds


def main(count=600, first=0):
    violations = 0
    for title, checks in (
        ("ranges", random_ranges(range(first, first + 30 * count))),
        ("formulas", random_formulas(range(first, first + count))),
        ("noises", random_noises(range(first, first + count // 4))),
        ("balls", balls()),
    ):
        outcomes = list(checks)
        failed = [name for name, holds in outcomes if not holds]
        print(f"{len(outcomes)} {title}, {len(failed)} violations", *failed, sep="\n", flush=True)
        violations += len(failed)
    return int(violations > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
