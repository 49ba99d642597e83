"""Problems whose expectations are known, for multilevel Monte Carlo."""

import math
from typing import NamedTuple

import stvf_petsc as stvf


class Known(NamedTuple):
    problem: stvf.Problem
    keywords: dict  # of `stvf.ensemble`, with an `rmse` that takes a few levels
    truth: float | str  # a formula, if the quantity is X


def error_of(result, truth):
    if result.quantity == "X":
        return result.mean.distance(truth)
    return result.expectations[result.quantity].mean - truth


def squared_mass(state):
    return state.integral("X") ** 2


def linear_limit(dim=1, comm=None):
    """For a large ε, the amplitude of the first sine is an Ornstein-Uhlenbeck process."""
    eps = 1000
    t_end = 100 / dim
    rate = dim * math.pi**2 / eps
    strength = 0.08 * dim**0.5
    sine = "*".join(f"sin(pi*{axis})" for axis in "xy"[:dim])
    mesh = stvf.Mesh.box([2] * dim, comm=comm)
    problem = stvf.Problem(mesh, eps=eps, t_end=t_end, x0=sine, sigma=f"{strength}*{sine}")
    left = math.exp(-2 * rate * t_end)
    truth = (left + strength**2 * (1 - left) / (2 * rate)) / 2**dim
    keywords = {"functionals": {"power": "X^2"}, "quantity": "power", "rmse": 0.04 * truth}
    return Known(problem, keywords, truth)


def linear_limit_mean(comm=None):
    """Its mean field solves the heat equation."""
    problem = linear_limit(comm=comm).problem
    return Known(problem, {"rmse": 0.008}, f"exp(-pi^2*{problem.t_end / problem.eps})*sin(pi*x)")


def second_moment_of_linear_noise(comm=None):
    """With σ = μX and no boundary flux, the mass is a geometric Brownian motion."""
    mu = 2
    lam = 20
    problem = stvf.Problem(
        stvf.Mesh.interval(4, comm=comm), x0="x < 0.6", lam=lam, sigma=f"{mu}*X", boundary="neumann"
    )
    truth = 0.6**2 * math.exp((mu**2 - 2 * lam) * problem.t_end)
    keywords = {"functionals": {"moment": squared_mass}, "quantity": "moment", "rmse": 0.03 * truth}
    return Known(problem, keywords, truth)


def plateau_with_linear_noise(comm=None):
    """For ε = 0, a plateau of width w has the mean height 1 - 2 t / w, if none vanishes."""
    problem = stvf.Problem(
        stvf.Mesh.interval(4, comm=comm), x0="abs(x - 0.5) < 0.23", sigma="X", eps=0.5
    )
    keywords = {"quantity": "X(0.5)", "rmse": 0.01, "eps_limit": True}
    return Known(problem, keywords, 1 - 2 * problem.t_end / 0.46)


def ornstein_uhlenbeck_mass(comm=None):
    """With no boundary flux, the mass is such a process, whatever the jumps of x0 and g do."""
    lam = 30
    problem = stvf.Problem(
        stvf.Mesh.square(2, comm=comm),
        x0="3*(x + y < 0.8)",
        g="x < 0.3",
        lam=lam,
        sigma=["2*x", "cos(3*pi*y)"],
        boundary="neumann",
    )
    truth = 0.3 + (3 * 0.8**2 / 2 - 0.3) * math.exp(-lam * problem.t_end)
    return Known(problem, {"functionals": {"mass": "X"}, "quantity": "mass", "rmse": 0.004}, truth)


def extinction_of_a_plateau(comm=None):
    """For ε = 0, one of width w and height 1 is gone at the time w / 2."""
    problem = stvf.Problem(stvf.Mesh.interval(4, comm=comm), x0="abs(x - 0.5) < 0.23", t_end=0.4)
    keywords = {"quantity": "extinction_time", "rmse": 0.002, "eps_limit": True}
    return Known(problem, keywords, 0.23)


RANDOM = {
    "linear limit": linear_limit,
    "linear limit in 2D": lambda comm=None: linear_limit(dim=2, comm=comm),
    "linear limit, mean field": linear_limit_mean,
    "σ = μX, second moment": second_moment_of_linear_noise,
    "σ = μX, plateau for ε = 0": plateau_with_linear_noise,
    "Ornstein-Uhlenbeck mean": ornstein_uhlenbeck_mass,
}
