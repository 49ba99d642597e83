"""Three steps against the values of an independent NumPy model of the scheme."""

import numpy as np
import pytest
from helpers import TIGHT, box

import stvf_petsc as stvf

pytestmark = pytest.mark.parallel

NAMES = "l2_norm", "energy", "eta_time_1", "eta_time_2", "eta_space_1", "eta_space_2"
VALUES = {
    1: (0.3033633394, 19.56892019, 0.08247247986, 0.5848517275, 0.07881133606, 0.01662875926),
    2: (0.2103576644, 10.52199234, 0.0577963329, 0.5281573083, 0.7989303949, 0.1448760984),
    3: (0.1166787306, 3.901301053, 0.03204764857, 0.3141244077, 2.069941988, 0.3871751026),
}
ETA_LIN = {1: 0.1812182744, 2: 0.05467985664, 3: 0.04209454271}
INCREMENTS = np.array([(0.03, -0.02), (-0.05, 0.01), (0.02, 0.04)])


def steps(dim, increments, x0=lambda x: 0, scheme="newton", options=TIGHT):
    problem = stvf.Problem(
        box(dim, {1: 16, 2: 8, 3: 6}[dim]),
        eps=2**-5,
        lam=200,
        t_end=1e-3 * len(increments),
        x0=x0,
        g=lambda x: np.linalg.norm(x - 0.5, axis=1) < 0.3,
        sigma=[lambda x, m=m: 0.25 * np.sin(m * np.pi * x).prod(1) for m in (4, 5)],
    )
    values = np.cumsum([(0, 0), *increments], axis=0)
    path = stvf.BrownianPath.from_samples(1e-3 * np.arange(len(values)), values)
    return stvf.solve(problem, dt=1e-3, adapt="none", scheme=scheme, path=path, options=options)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_table(dim):
    history = steps(dim, INCREMENTS).history
    assert history["step"].tolist() == [1, 2, 3]
    assert [history[name][-1] for name in NAMES] == pytest.approx(VALUES[dim], rel=1e-8)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_linearisation_indicator(dim):
    second = steps(dim, INCREMENTS[:2]).solution
    history = steps(dim, INCREMENTS[2:], second, "si", {"ksp_rtol": 1e-13}).history
    assert history["eta_lin"][0] == pytest.approx(ETA_LIN[dim], rel=1e-8)


def test_fixed_point_reaches_the_same_solution():
    history = steps(1, INCREMENTS, scheme="fix").history
    assert [history[name][-1] for name in NAMES] == pytest.approx(VALUES[1], rel=1e-8)
