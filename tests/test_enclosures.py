"""No feature of a formula is missed, and its fits are upper bounds."""

import math

import numpy as np
import pytest
from formula_checks import (
    BINARY,
    EXPONENTS,
    OPERATORS,
    UNARY,
    ball_formula,
    ball_run,
    ball_volume,
    contract_excess,
    fits_of,
    is_in_its_ranges,
    local_mesh,
    random_formula,
    unit_box,
)
from helpers import box

import stvf_petsc as stvf
from stvf_petsc.core import formula

CENTRE = (0.4712, 0.5231, 0.3977)
STANDARD_ERRORS = 3


def squared_norm_and_bound(text, mesh):
    """The best value of ‖f‖², its upper bound, and the fits."""
    _, fits = fits_of(text, mesh)
    values = fits.corner_values
    corners = mesh.dim + 1
    mean_squares = (values.sum(axis=1) ** 2 + (values**2).sum(axis=1)) / (corners * (corners + 1))
    squares = mesh.geometry.volumes * mean_squares + fits.oscillation
    return squares.sum(), ((np.sqrt(squares) + fits.uncertainty) ** 2).sum(), fits


def test_the_random_formulas_know_the_whole_language():
    assert {*UNARY, *BINARY, "where"} >= formula._FUNCTIONS.keys()


def test_each_operation_is_enclosed_sharply():
    a = "(0.9*x - 0.6*y^2 - 0.07)"
    b = "(0.43 - x*y)"
    positive = f"({a} + 1)"
    texts = [
        *(f"{name}({positive if 'log' in name or name == 'sqrt' else a})" for name in UNARY),
        *(f"{name}({positive if name == 'pow' else a}, {b})" for name in BINARY),
        *(f"{positive} {op} (1.1 - {b})" for op in set(OPERATORS)),
        *(f"(-0.5 - {positive})^{power}" for power in EXPONENTS if "." not in power),
        *(f"{positive}^{power}" for power in EXPONENTS),
        *(f"{a}^{power}" for power in (3, 4, 5)),
    ]
    mesh = local_mesh(unit_box(2, 1))
    for text in texts:
        excess = contract_excess(text, mesh, np.random.default_rng(0), points=5000)
        assert excess < STANDARD_ERRORS, text
        _, fits = fits_of(text, mesh)
        assert not fits.is_sampled.any(), text
        assert (fits.uncertainty <= 0.05 * np.sqrt(fits.oscillation) + 1e-9).all(), text


def test_random_formulas_stay_within_their_ranges():
    rng = np.random.default_rng(0)
    for _ in range(500):
        text = random_formula(rng, "t", depth=3)
        assert is_in_its_ranges(text, rng), text


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_random_formulas_against_dense_sampling(dim):
    mesh = local_mesh(unit_box(dim, 3 if dim == 1 else 1))
    checked = 0
    for seed in range((100, 24, 8)[dim - 1]):
        rng = np.random.default_rng([dim, seed])
        text = random_formula(rng, "xyz"[:dim] + "t" * (seed % 2), depth=2)
        excess = contract_excess(text, mesh, rng, points=3000, earliest=0.3, latest=0.35)
        assert excess is None or excess < STANDARD_ERRORS, text
        checked += excess is not None
    assert checked > 4


@pytest.mark.parametrize(
    ("text", "squared_norm"),
    [
        ("x^2 - 3*x*y + 1", 1 / 5 + 1 + 1 - 3 / 4 + 2 / 3 - 3 / 2),
        ("x > 0.5", 0.5),
        ("x <= y", 0.5),
        ("x == 0.5", 0),
        ("x^2 + y^2 != 0.3", 1),
        ("x - x", 0),
        ("sin(x) == sin(x)", None),
        ("abs(x - 0.36) < 1e-9", 2e-9),
        ("x + 2*y < 0.7 and y > 0.1", 0.0625),
        ("sin(4*pi*x)*sin(4*pi*y) > 0", 0.5),
        ("floor(10*x) % 2", 0.5),
        ("sin(30*pi*x) > 0.999", math.acos(0.999) / math.pi),
        ("cos(2*pi*(7*x - y/3)) <= -0.5", 1 / 3),
        ("sin(pi*x/2) < 0.5", 1 / 3),
        ("cos(-pi*y/2) >= 0.5", 2 / 3),
        ("sin(x - x) >= 0", None),
        ("(-1)^floor(7*x) + 1", 16 / 7),
        ("max(x - 0.55, 0) > 0", 0.45),
        ("sqrt(x - 0.3) >= 0", 0.7),
        ("where(x > 0.3, 2, 0*log(0.4 - x))", 2.8),
    ],
)
def test_quadratics_and_straight_jumps_are_exact(text, squared_norm):
    best, bound, fits = squared_norm_and_bound(text, local_mesh(unit_box(2, 4)))
    assert not fits.is_sampled.any()
    if squared_norm is None:  # a tie on the whole cell cannot be proved, and must not be denied
        assert bound >= 1
    else:
        assert best == pytest.approx(squared_norm, rel=1e-6, abs=1e-15)
        assert bound == pytest.approx(squared_norm, rel=1e-6, abs=1e-15)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("cells_a_radius", [1e-3, 0.07, 1.1])
def test_a_ball_of_any_size_has_its_volume(dim, cells_a_radius):
    radius = cells_a_radius / 3
    text = ball_formula(CENTRE[:dim], radius)
    best, bound, _ = squared_norm_and_bound(text, local_mesh(unit_box(dim, 3)))
    volume = ball_volume(dim, radius)
    assert best == pytest.approx(volume, rel=0.03)
    assert volume <= bound < (1.01, 1.1, 1.5)[dim - 1] * volume


@pytest.mark.parametrize("dim", [2, 3])
def test_the_rough_fit_of_a_run_without_the_bound_has_the_volume_of_a_ball(dim):
    """The ball holds no vertex, so g_h is zero."""
    problem = stvf.Problem(unit_box(dim, 3), g=ball_formula([0.5, 0.35, 0.5][:dim], 0.12), lam=1)
    history = stvf.solve(problem, adapt="none", dt=0.05).history
    assert history["eta_data"][-1] == pytest.approx(ball_volume(dim, 0.12), rel=0.02)


@pytest.mark.parametrize(
    ("text", "squared_norm", "slack"),
    [
        ("exp(-((x - 0.47)^2 + (y - 0.52)^2)/1e-9)", math.pi / 2 * 1e-9, 1.1),
        ("abs(hypot(x - 0.47, y - 0.52) - 0.3) < 1e-4", 2 * math.pi * 0.3 * 2e-4, 1.3),
        ("sin(30*pi*x)^3 > 0.999^3", math.acos(0.999) / math.pi, 1.5),
        ("where(sin(4*pi*x) > 0, sqrt(sin(4*pi*x)), 0)", 1 / math.pi, 1.1),
        ("sqrt(max(0.04 - (x - 0.5)^2 - (y - 0.5)^2, 0))", math.pi * 0.04**2 / 2, 1.05),
        ("x^0.5", 0.5, 1.01),
        # These exhaust the budget.
        ("sin(1e5*pi*x) > 0", 0.5, 6),
        ("hypot(x % 0.001 - 0.0005, y % 0.001 - 0.0005) < 1e-5", math.pi * 1e-4, 1e4),
    ],
)
def test_peaks_rings_stripes_and_grids_of_dots(text, squared_norm, slack):
    _, bound, fits = squared_norm_and_bound(text, local_mesh(unit_box(2, 2)))
    assert not fits.is_sampled.any()
    assert squared_norm <= bound < slack * squared_norm


def test_only_a_pole_rests_on_sampling():
    mesh = local_mesh(unit_box(1, 8))
    for text in ("1/(x^2 - x + 0.2501)", "sin(x + 1e-3)/(x + 1e-3)", "atan(1/(x - 0.3))", "x^x"):
        assert not fits_of(text, mesh)[1].is_sampled.any(), text
    best, bound, fits = squared_norm_and_bound("log(abs(x - 0.3))", mesh)
    exact = sum(s * (math.log(s) ** 2 - 2 * math.log(s) + 2) for s in (0.3, 0.7))
    assert fits.is_sampled.sum() == 1
    assert best == pytest.approx(exact, rel=0.01)
    assert bound == pytest.approx(exact, rel=0.01)

    problem = stvf.Problem(unit_box(1, 8), x0="sin(x - 0.3)/(x - 0.3)")
    assert stvf.solve(problem, adapt="none", dt=0.05, bound=True).bound_rests_on_sampling == ["x0"]


def test_the_sign_of_a_zero_does_not_part_a_formula_from_its_enclosure():
    mesh = local_mesh(unit_box(1, 3))
    for text in ("atan2(ceil(x - 0.5), -1)", "min(1/-(x > 0.5), 3)", "x % (x > 0.5) < 0.7"):
        assert contract_excess(text, mesh, np.random.default_rng(0)) < STANDARD_ERRORS, text


@pytest.mark.parametrize(
    "text",
    [
        *(f"min({slope}*t - 0.3, 1) < 1" for slope in (2.9, 4.7, 6.341)),
        "sin(log(floor(3*t))) < 2",
        "ceil(-3*t)^-3 > 2",
        "min(sqrt(t), 1) - 1 < 0",
        "1/(t > 0.9) <= 2/(t > 0.8)",
    ],
)
def test_a_value_that_is_kept_on_a_whole_region_stays_in_the_range(text):
    assert is_in_its_ranges(text, np.random.default_rng(0))


def test_a_small_region_with_no_values_is_reported():
    problem = stvf.Problem(unit_box(2, 2), x0="log(hypot(x - 0.31, y - 0.42) - 0.001)")
    with pytest.raises(stvf.InputError, match=r"x0 is nan at \[0\.3[01]"):
        stvf.solve(problem, adapt="none")


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("role", ["x0", "g"])
def test_the_bound_covers_a_ball_of_a_thousandth_of_a_cell(dim, role):
    bound, error = ball_run(centre=CENTRE[:dim], radius=5e-4, cells=2, role=role, adapt="none")
    assert error <= bound < 1.35 * error


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:the macro mesh cannot resolve")
def test_the_distance_to_a_tiny_ball_with_few_cells():
    states = []
    problem = stvf.Problem(box(1, 2), spectrum="1e-30", modes=3, sigma="1 + sin(x + t)", eps=1e-20)
    stvf.solve(problem, adapt="none", dt=0.05, bound=True, monitors=[states.append])
    distance = states[-1].distance("t*(abs(x - 0.3) < 1e-6)")
    assert distance == pytest.approx(0.05 * math.sqrt(2e-6), rel=1e-6)


@pytest.mark.parallel
def test_tol_finds_and_resolves_a_small_bright_dot():
    radius = 0.004
    dot = ball_formula(CENTRE[:2], radius)
    problem = stvf.Problem(
        box(2, 8), x0=f"255*{dot}", exact=f"(255 - 2*t/{radius})*{dot}", t_end=0.002
    )
    states = []
    result = stvf.solve(problem, tol=0.9, monitors=[lambda state: states.append(state.distance(0))])
    assert result.l2_error <= result.error_bound <= 0.9
    assert states[-1] == pytest.approx(255 * math.sqrt(math.pi) * radius, rel=0.15)
