"""No feature of σ is missed, in space or in time."""

import math

import numpy as np
import pytest
from formula_checks import local_mesh, noise_errors, unit_box
from helpers import box

import stvf_petsc as stvf
from stvf_petsc.estimate.noise_profile import NoiseProfile
from stvf_petsc.model.noise.parts import noise_parts
from stvf_petsc.model.times import DataTimes

BURST = "exp(-((t - 0.02)/1e-5)^2)"


def times_of(sigma, t_end=0.05):
    problem = stvf.Problem(unit_box(1, 4), sigma=sigma, t_end=t_end)
    return DataTimes.of(problem.data.fields, problem.mesh, t_end=t_end)


@pytest.mark.parametrize(
    ("dim", "cells", "noise", "slack"),
    [
        (1, 32, {"sigma": "100*(abs(x - 0.36) < 0.003)"}, 1.02),
        (2, 8, {"sigma": "sin(4*pi*x)*sin(4*pi*y); x < 0.3"}, 1.03),
        (1, 8, {"sigma": "sin(8*pi*x)*cos(30*t)/(1 + t); -t"}, 1.3),
        (1, 8, {"sigma": "sin(3*x + 40*t)"}, 1.2),
        (2, 4, {"sigma": "hypot(x - 0.4 - t, y - 0.5) < 0.1"}, 1.3),
        (1, 8, {"sigma": "x*(abs(t - 0.0153) < 1e-3)"}, 1.01),
        (1, 8, {"sigma": lambda points, t: t * points[:, 0]}, 1.01),
        (1, 4, {"spectrum": [0] * 31 + [1]}, 1.05),  # this mode vanishes at all the vertices
        (1, 16, {"spectrum": "1", "modes": 100}, 1.05),
        (2, 8, {"spectrum": "1/mu", "modes": 20}, 1.05),
        (3, 3, {"spectrum": "(1 + mu)^-2", "modes": 10, "boundary": "neumann"}, 1.05),
        (1, 16, {"spectrum": "1/mu", "modes": 5, "sigma": "(1 + t)*(abs(x - 0.36) < 0.003)"}, 1.5),
        (1, 16, {"spectrum": "1/mu", "modes": 5, "sigma": "1 + sin(x + 40*t)"}, 1.5),
    ],
)
def test_the_bound_on_sigma_against_dense_sampling(dim, cells, noise, slack):
    problem = stvf.Problem(unit_box(dim, cells), **noise)
    found = noise_errors(problem, start=0.01, end=0.02)
    assert 0.995 * found.error <= found.bound < slack * found.error
    assert 0.995 * found.combined <= found.combined_bound


@pytest.mark.parametrize("project", [False, True])
@pytest.mark.parametrize(("dim", "cells", "modes"), [(1, 1000, 100), (2, 48, 40), (3, 8, 8)])
def test_many_modes_do_not_add_up_as_cauchy_would_have_it(dim, cells, modes, project):
    """Independent weights make the sum's norm about ‖σ - σ_h‖, and not √modes times that."""
    problem = stvf.Problem(unit_box(dim, cells), spectrum="1/mu^2", modes=modes)
    found = noise_errors(problem, start=0, end=0.01, project=project)
    by_cauchy = found.error * modes**0.5
    assert 0.95 * found.combined <= found.combined_bound < (0.35, 0.7, 1.1)[dim - 1] * by_cauchy


@pytest.mark.parametrize(
    ("sigma", "jumps"),
    [
        ("t > 0.01", [0.01]),
        ("x*(t >= 0.025); 0.01 < t < 0.0100001 < x", [0.01, 0.0100001, 0.025]),
        ("sin(t) + 1e-6*sign(t - 0.03)", [0.03]),
        ("where(t > 0, X, 0)", [0]),
        ("floor(100*t + 0.5) % 2", [0.005, 0.015, 0.025, 0.035, 0.045]),
        ("abs(t - 0.02) < 1e-7", [0.0199999, 0.0200001]),
        ("t^2 > 0.001", [pytest.approx(0.001**0.5, rel=1e-13)]),
        ("abs(t - 0.02); x < t; cos(200*t); sqrt(t); exp(-40*t)*x", []),
    ],
)
def test_jumps_are_found_as_they_were_typed(sigma, jumps):
    times = times_of(sigma)
    assert times.jumps == jumps
    assert times.stops == [t for t in times.jumps if t > 0]


def test_the_stops_are_few_and_have_no_units():
    assert len(times_of("sin(1e7*t) > 0; sin(1e5*t)^100").stops) <= 1250
    stops = times_of(BURST).stops
    assert 10 < len(stops) < 50
    slower = times_of(BURST.replace("t", "t/7"), t_end=0.35).stops
    assert slower == pytest.approx(7 * np.array(stops), rel=1e-12)


@pytest.mark.parametrize(
    ("sigma", "integral"),
    [
        (f"3*{BURST}", 9e-5 * math.sqrt(math.pi / 2)),
        ("exp(-((t - 0.02)/1e-5)^2 - ((x - 0.3)/1e-4)^2)", 1e-9 * math.pi / 2),
        ("abs(t - 0.02) < 1e-6 and abs(x - 0.3) < 1e-5", 4e-11),
        ("sin(320*pi*t)", 0.025),
    ],
)
def test_the_profile_misses_no_burst(sigma, integral):
    problem = stvf.Problem(unit_box(1, 4), sigma=sigma)
    parts = noise_parts(problem.data.sigma, problem.mesh)
    profile = NoiseProfile.of(parts, local_mesh(problem.mesh), times_of(sigma))
    assert np.diff(profile.times) @ profile.squared_norms == pytest.approx(integral, rel=0.3)


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"adapt": "none", "dt": 0.007, "bound": True}])
@pytest.mark.parametrize("sigma", ["0.01 < t <= 0.01001", "0.01 <= t < 0.01001"])
def test_a_pulse_of_noise_is_exact(sigma, options):
    """With Neumann ends and a constant σ, X is the integral of σ dW."""
    problem = stvf.Problem(box(1, 4), sigma=f"100*({sigma})", boundary="neumann", eps=1e-3)
    result = stvf.solve(problem, **options)
    w = stvf.BrownianPath(1)
    assert result.solution.values == pytest.approx(100 * (w(0.01001) - w(0.01))[0], rel=1e-6)
    assert result.error_bound < 1e-3
    assert not result.bound_rests_on_sampling


def test_a_resumed_path_meets_the_jumps_after_its_first_end(tmp_path):
    problem = stvf.Problem(unit_box(1, 4), sigma="t > 0.033", boundary="neumann", t_end=0.02)
    stvf.solve(problem, adapt="none", dt=0.01, output=tmp_path / "run")
    result = stvf.resume(tmp_path / "run", t_end=0.05)
    w = stvf.BrownianPath(1)
    assert result.solution.values == pytest.approx((w(0.05) - w(0.033))[0], rel=1e-6)


def test_a_smooth_burst_is_resolved_and_bounded():
    """X(T) is ∫ σ dW. Its mean and variance, given W at the ends of the steps, are known."""
    problem = stvf.Problem(unit_box(1, 4), sigma=f"100*{BURST}", boundary="neumann", eps=1e-3)
    result = stvf.solve(problem, adapt="none", dt=0.01, bound=True)
    times = np.array([0, *result.history["t"]])
    increments = np.diff([stvf.BrownianPath(1)(t)[0] for t in times])
    scaled = (times - 0.02) / 1e-5
    of_sigma = 100e-5 * math.sqrt(math.pi) / 2 * np.diff([*map(math.erf, scaled)])
    of_square = 0.1 * math.sqrt(math.pi / 2)
    mean = of_sigma / np.diff(times) @ increments
    variance = of_square - (of_sigma**2 / np.diff(times)).sum()
    error = math.sqrt((result.solution.values[0] - mean) ** 2 + variance)
    assert error < 0.3 * math.sqrt(of_square)
    assert error <= result.error_bound


@pytest.mark.parallel
def test_noise_on_a_sliver_of_a_cell_is_charged():
    """With Neumann ends the integral of X is 0.6 W(t), and σ_h is zero."""
    problem = stvf.Problem(box(1, 32), sigma="100*(abs(x - 0.36) < 0.003)", boundary="neumann")
    result = stvf.solve(problem, adapt="none", dt=0.025, bound=True)
    assert result.error_bound >= abs(0.6 * stvf.BrownianPath(1)(0.05)[0])
    assert result.history["eta_noise_3"][0] == pytest.approx(0.025 * 60, rel=0.02)
