"""`State.integral` of formulas in X, against integrals that are known."""

import math

import pytest
from helpers import box

import stvf_petsc as stvf

pytestmark = pytest.mark.parallel


def first_state(dim, x0):
    states = []
    problem = stvf.Problem(box(dim, 3), x0=x0, boundary="neumann", t_end=1e-3)
    stvf.solve(problem, adapt="none", dt=1e-3, monitors=[states.append])
    return states[0]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_formulas_in_a_linear_x(dim):
    state = first_state(dim, "2*x - 0.5")
    exact = {
        "3": 3,
        "X": 0.5,
        "-(X + 0.5)^8/4 + 1": 1 - 64 / 9,
        "(X + 0.5)*(X - 1.5)": -2 / 3,
        "(X + 0.5)^3*x": 8 / 5,
        "abs(X)": 0.625,
        "X > 0.3": 0.6,
        "max(X, x)": 0.625,
    }
    for text, value in exact.items():
        assert state.integral(text) == pytest.approx(value, rel=1e-12), text
    smooth = {
        "exp(X)": math.exp(0.5) * math.sinh(1),
        "X*sin(pi*x)": 1 / math.pi,
        "(X + 0.5)^9": 51.2,
    }
    for text, value in smooth.items():
        assert state.integral(text) == pytest.approx(value, rel=3e-5), text


def test_a_large_mean_does_not_spoil_a_variance():
    state = first_state(2, "1e7 + x")
    assert state.integral("(X - 1e7 - 0.5)^2") == pytest.approx(1 / 12, rel=1e-7)


def test_an_integrand_with_no_value_is_reported():
    with pytest.raises(stvf.InputError, match=r"the field is nan at \[0\.[012]"):
        first_state(2, "2*x - 0.5").integral("sqrt(X)")
