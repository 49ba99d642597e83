"""No feature of a grid or of P1 data is missed, and a function loses none that a cell has seen."""

import numpy as np
import pytest
from dense import (
    box_integrals,
    dot_heights,
    error_and_bound_in_1d,
    fit_of,
    interpolator,
    least_error_and_bound,
    macro,
    mass,
    over_ranks,
    random_grid,
    random_mesh,
    refined_near,
    square,
    worst_misfit,
)
from helpers import TIGHT, box
from mpi4py import MPI

import stvf_petsc as stvf
from stvf_petsc.fem.fields import Field
from stvf_petsc.fem.grid import Grid
from stvf_petsc.mesh.adaptor import make_adaptor
from stvf_petsc.mesh.balance import migrate

BALL_VOLUME = {1: 2, 2: np.pi, 3: 4 * np.pi / 3}


def ball(centre, radius, height=1.0):
    return lambda points: height * (np.linalg.norm(points - centre, axis=1) < radius)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_grid_against_dense_integration(dim, seed):
    rng = np.random.default_rng([dim, seed])
    mesh = macro(random_mesh(dim, rng, is_box=seed > 0))
    grid = random_grid(mesh.macro_mesh, rng)
    fit = fit_of(grid, mesh)
    assert not fit.uncertainty.any()
    assert not fit.is_sampled.any()
    assert worst_misfit(fit, mesh, interpolator(grid), rng, cells=2) < 5e-3
    if seed > 0:
        integral, of_square = box_integrals(grid)
        assert square(fit, mesh) == pytest.approx(of_square, rel=1e-11, abs=0)
        assert abs(mass(fit, mesh) - integral) < 1e-11 * mesh.macro_mesh.volume


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_faint_pixel_on_a_large_constant_and_cells_far_smaller_than_it(dim):
    values = np.zeros([5] * dim)
    values[(2,) * dim] = 2.0**-10
    *_, change = refined_near(macro(box(dim, 1)), np.full(dim, 0.5), rounds=12 * dim)
    mesh = change.mesh
    grid = Grid(values, *mesh.macro_mesh.bounding_box)
    plain = fit_of(grid, mesh)
    raised = fit_of(Grid(values + 2.0**30, grid.low, grid.extent), mesh)
    assert square(plain, mesh) == pytest.approx(box_integrals(grid)[1], rel=1e-11, abs=0)
    np.testing.assert_allclose(raised.oscillation, plain.oscillation, rtol=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("theirs", "ours"), [(7, 2), (2, 5), (3, 3)])
def test_p1_data_on_another_mesh(dim, theirs, ours):
    rng = np.random.default_rng(dim)
    other = box(dim, theirs)
    values = rng.normal(size=len(other.points))
    data = stvf.Solution(other.points, other.cells, values)
    mesh = macro(box(dim, ours))
    fit = fit_of(data, mesh)
    assert not fit.uncertainty.any()
    assert not fit.is_sampled.any()
    assert worst_misfit(fit, mesh, data, rng, cells=1) < 5e-3
    own_mesh = macro(other)
    nodal = fit_of(values, own_mesh)
    assert not nodal.oscillation.any()
    assert not nodal.is_sampled.any()
    assert square(fit, mesh) == pytest.approx(square(nodal, own_mesh), rel=1e-10)
    assert mass(fit, mesh) == pytest.approx(mass(nodal, own_mesh), abs=1e-10)


def test_p1_data_with_a_hole_between_our_vertices_are_refused():
    other = box(2, 9)
    is_kept = np.abs(other.points[other.cells].mean(axis=1) - [0.5, 0.15]).max(axis=1) > 0.06
    data = stvf.Solution(other.points, other.cells[is_kept], other.points[:, 0].copy())
    with pytest.raises(stvf.InputError, match="covers the whole domain"):
        fit_of(data, macro(box(2, 1)))


@pytest.mark.parametrize("name", ["x0", "g"])
def test_all_dots_of_a_picture_are_seen(name):
    assert dot_heights(name, seed=0).min() > 0.3


@pytest.mark.parametrize("name", ["x0", "g"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_bound_counts_single_pixels(dim, name):
    if dim == 1:
        error, bound = error_and_bound_in_1d(name, seed=1)
    else:
        error, bound = least_error_and_bound(name, dim, seed=1)
    assert error < bound < 3 * error


def test_a_run_that_needs_no_exact_integrals_samples_a_volume_and_stays_the_same():
    mesh = box(3, 5)
    volume = Grid(np.random.default_rng(0).normal(size=(9, 8, 7)), *mesh.bounding_box)
    problem = stvf.Problem(mesh, x0=volume, g=volume, lam=200, boundary="neumann")
    options = {"adapt": "none", "dt": 0.025, "options": TIGHT}
    quick = stvf.solve(problem, **options)
    exact = stvf.solve(problem, bound=True, **options)
    np.testing.assert_allclose(quick.solution.values, exact.solution.values, atol=1e-6)
    assert 0 < abs(quick.history["eta_data"][0] / exact.history["eta_data"][0] - 1) < 0.05
    assert exact.bound_rests_on_sampling == []


def test_the_mesh_leaves_edges_that_have_vanished():
    """Faint dots around a disc are gone after a sixth of the time."""
    y, x = (np.indices((128, 128)) + 0.5) / 128
    values = 1.0 * (np.hypot(x - 0.5, y - 0.5) < 0.25)
    for a, b in np.random.default_rng(0).uniform(0.05, 0.95, (25, 2)):
        values += 0.4 * (np.hypot(x - a, y - b) < 0.025)
    mesh = box(2, 16)
    picture = Grid(values, *mesh.bounding_box)
    result = stvf.solve(stvf.Problem(mesh, x0=picture, t_end=0.03, boundary="neumann"))

    def count_off_the_edge(points):
        return np.count_nonzero(abs(np.hypot(*(points - 0.5).T) - 0.25) > 0.07)

    assert count_off_the_edge(result.solution.points) < count_off_the_edge(mesh.points) + 20
    assert result.bound_rests_on_sampling == []


def test_the_same_data_are_recognised(tmp_path):
    mesh = box(2, 2)
    for name, values in [("a", np.eye(3)), ("b", np.eye(3)), ("c", 1 - np.eye(3))]:
        np.save(tmp_path / name, values)
    a, b, c = (Field(tmp_path / f"{name}.npy", mesh, name="f") for name in "abc")
    x, y = (Field(text, mesh, name="f") for text in "xy")
    one, other = (Field(ball(0.5, radius), mesh, name="f") for radius in (0.1, 0.2))
    for first, second in [(a, b), (x, x), (one, one)]:
        assert first.is_same_as(second)
    for first, second in [(a, c), (x, y), (one, other), (a, one)]:
        assert not first.is_same_as(second)


@pytest.mark.parametrize(
    ("dim", "n", "radius"),
    [
        (1, 3, 0.05),
        (2, 2, 0.3),
        (2, 2, 0.05),
        (2, 20, 0.3),
        (2, 20, 0.05),
        (3, 2, 0.3),
        (3, 8, 0.3),
    ],
)
def test_the_volume_of_a_ball_that_is_a_function(dim, n, radius):
    mesh = macro(box(dim, n))
    fit = fit_of(ball(np.array([0.47, 0.52, 0.55][:dim]), radius), mesh)
    volume = BALL_VOLUME[dim] * radius**dim
    assert mass(fit, mesh) == pytest.approx(volume, rel=0.003)
    bounds = fit.squared_distance_bounds(mesh, np.zeros(len(mesh.points)))
    assert volume < bounds.sum() < 1.2 * volume


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "adaptor"), [(1, "bisect"), (2, "bisect"), (2, "plex"), (3, "bisect")]
)
def test_a_dot_once_seen_survives_refinement_coarsening_and_migration(dim, adaptor):
    """Only a fine mesh can see the dot at first."""
    centre = np.array([0.5421, 0.5753, 0.3107][:dim])
    radius = {1: 1e-6, 2: 2e-4, 3: 1e-3}[dim]
    dot = ball(centre, radius)
    volume = pytest.approx(BALL_VOLUME[dim] * radius**dim, rel=0.1, abs=0)
    mesh = macro(box(dim, 2))
    fit = fit_of(dot, mesh)
    assert mass(fit, mesh) == 0

    def refitted(fit, mesh):
        fit = fit_of(dot, mesh, known=fit)
        assert mass(fit, mesh) == volume
        return fit

    rounds = {1: 20, 2: 21, 3: 24}[dim]
    for change in refined_near(mesh, centre, rounds=rounds, adaptor=adaptor):
        mesh, fit = change.mesh, fit.transferred(change)
    fit = refitted(fit, mesh)

    coarsener = make_adaptor(adaptor, dim)
    for count in range(100):
        if not (change := coarsener.coarsen(mesh, np.ones(len(mesh.cells), bool))):
            break
        mesh, fit = change.mesh, fit.transferred(change)
        if count % 8 == 3:
            fit = refitted(fit, mesh)
    assert over_ranks(mesh, mesh.level) == 0
    fit = refitted(fit, mesh)

    # All cells go to the last rank, then to the first, and then the ranks share the trees.
    even = np.linspace(0, 1, mesh.comm.size + 1)
    for shares in np.floor(even), np.ceil(even), even, even**3:
        change = migrate(mesh, (shares * mesh.total_cells).astype(int))
        mesh, fit = change.mesh, fit.transferred(change)
        for change in refined_near(mesh, centre, rounds=1, adaptor=adaptor):
            mesh = change.mesh
            fit = refitted(fit.transferred(change), mesh)


@pytest.mark.filterwarnings("ignore:cells at the depth limit")
@pytest.mark.parametrize("name", ["x0", "g"])
def test_a_run_keeps_the_dot_that_the_macro_mesh_saw(name):
    radius = 0.005
    centre = np.array([0.542, 0.575])
    t = 0.05
    lam = 0 if name == "x0" else 200
    dot = {name: ball(centre, radius, height=255)}
    result = stvf.solve(stvf.Problem(box(2, 8), t_end=t, lam=lam, **dot), max_depth=15)
    height = 255 - 2 * t / radius if name == "x0" else 255 - 2 / radius / lam
    n = np.arange(4000)
    spiral = radius * np.sqrt((n + 0.5) / len(n)) * np.exp(1j * np.pi * (3 - 5**0.5) * n)
    values = result.solution(centre + np.column_stack([spiral.real, spiral.imag]))
    relative_error = np.sqrt(np.mean((values / height - 1) ** 2))
    assert relative_error < 0.2
    assert relative_error * height * radius * np.pi**0.5 < result.error_bound
    assert result.bound_rests_on_sampling == [name]
    assert f"rests on sampling {name}" in str(result)


def test_only_sampled_fields_that_count_are_listed():
    mesh = stvf.Mesh.interval(8, comm=MPI.COMM_SELF)
    nodal = mesh.points[:, 0]
    options = {"adapt": "none", "dt": 0.025, "bound": True}
    with pytest.warns(stvf.StvfWarning, match="no effect"):
        idle = stvf.solve(stvf.Problem(mesh, x0=nodal, g=ball(0.5, 0.2)), **options)
    assert idle.summary["bound_rests_on_sampling"] == []
    assert "sampling" not in str(idle)
    problem = stvf.Problem(mesh, x0=nodal, g=ball(0.5, 0.2), lam=1, sigma=ball(0.5, 0.2))
    statistics = stvf.ensemble(problem, samples=2, **options)
    assert statistics.bound_rests_on_sampling == ["g", "sigma"]
    assert "rests on sampling g and sigma" in str(statistics)
