"""The bound over the true error, for default runs of random noisy problems on `interval:32`.

python tests/soak_sharpness.py [number of problems] [first seed]

Exits with 1 if the bound is ever below the error. It also says if it is as sharp as we aim for.
"""

import sys

import numpy as np
from soak_line import Case, Profile, box, compare, constant, wave

import stvf_petsc as stvf

LAMBDAS = (0, 20, 200)
REFERENCE_CELLS = 4096  # on fewer, its own error would make the bound look sharper
BRIDGES = 2
AIMED_MEDIAN = 5
AIMED_LARGEST = 25


def random_datum(rng):
    """A jump, a wave, or both."""
    start = rng.uniform(0.1, 0.6)
    jump = box(start, start + rng.uniform(0.15, 0.6), rng.choice([-1, 1]) * rng.uniform(0.5, 1.5))
    smooth = wave(rng.uniform(0.3, 1), np.pi * rng.integers(1, 5), rng.choice([0, np.pi / 2]))
    return [jump, smooth, jump + smooth][rng.integers(3)]


def random_case(seed):
    rng = np.random.default_rng(seed)
    lam = LAMBDAS[seed % len(LAMBDAS)]
    is_dirichlet = seed % 2 == 0
    amplitude = rng.uniform(0.3, 2)
    numbers = rng.choice(np.arange(1, 6), rng.integers(1, 4), replace=False)
    phase = 0 if is_dirichlet else np.pi / 2
    return Case(
        mesh=stvf.Mesh.interval(32),
        length=1,
        t_end=0.05,
        eps=2**-5,
        lam=lam,
        x0=Profile() if lam and rng.random() < 0.5 else random_datum(rng),
        g=random_datum(rng) if lam else Profile(),
        modes=[(wave(amplitude, np.pi * number, phase), constant(1.0)) for number in numbers],
        dirichlet=(is_dirichlet, is_dirichlet),
        options={},
        seed=seed,
    )


def main(count=24, first_seed=0):
    ratios = []
    violations = []
    cases = [random_case(seed) for seed in range(first_seed, first_seed + count)]
    for case in cases:
        seed = case.seed
        comparisons = compare(case, cells=REFERENCE_CELLS, bridges=BRIDGES)
        last = comparisons[-1]
        ratios.append(last.bound / last.error)
        print(f"seed {seed}: bound {last.bound:.3g}, error {last.error:.3g}", flush=True)
        if any(each.is_violation for each in comparisons):
            violations.append(seed)
    median = np.median(ratios)
    print(
        f"the final bound over the error is at least {min(ratios):.3g}, {median:.3g} in the "
        f"median, and at most {max(ratios):.3g}. Violations: {violations}"
    )
    for lam in LAMBDAS:
        some = [ratio for ratio, case in zip(ratios, cases, strict=True) if case.lam == lam]
        print(f"λ = {lam}: the median is {np.median(some):.3g}, and the largest {max(some):.3g}")
    is_sharp = median <= AIMED_MEDIAN and max(ratios) <= AIMED_LARGEST
    print(f"the aim of {AIMED_MEDIAN} and {AIMED_LARGEST} is {'met' if is_sharp else 'MISSED'}")
    return int(bool(violations))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
