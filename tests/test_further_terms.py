"""Sources, boundary values, α, viscosity and a field λ: the scheme and what users may give."""

from itertools import pairwise

import numpy as np
import pytest
import skfem
from helpers import TIGHT, Recorder, box, command, slope, unstructured
from manufactured import plane_wave
from oracle import Oracle, diameters
from PIL import Image
from skfem.helpers import dot, grad

import stvf_petsc as stvf

EPS = 0.3
TAU = 0.02
FORMULAS = {
    "alpha": "1 + x^2",
    "viscosity": "0.1 + 0.2*x",
    "g": "x*(1 + t)",
    "source": "5*x^2 - 20*t",
    "boundary_values": "0.3*x + t",
}


def step_of_scikit_fem(oracle, old, *, t, lam, iterations):
    """The step to `t` for the FORMULAS, and its columns. `lam` is linear in x."""
    basis = oracle.basis
    x = basis.global_coordinates()[0]
    alpha = 1 + x**2
    viscosity = 0.1 + 0.2 * x
    source = 5 * x**2 - 20 * t
    lam = lam(oracle.points[oracle.cells, 0].mean(axis=1))[:, None]
    g = oracle.points[:, 0] * (1 + t)
    pull = skfem.BilinearForm(lambda u, v, _: lam * u * v).assemble(basis)
    load = oracle.mass @ old + TAU * pull @ g
    load += TAU * skfem.LinearForm(lambda v, _: source * v).assemble(basis)
    values = 0.3 * oracle.points[:, 0] + t
    new = old.copy()
    if iterations > 1:  # the semi-implicit scheme takes its weight from the old solution itself
        new[oracle.fixed] = values[oracle.fixed]
    for _ in range(iterations):
        matrix = oracle.mass + TAU * pull
        matrix += TAU * oracle.stiffness(alpha * oracle.weight(new, EPS) + viscosity)
        new = skfem.solve(*skfem.condense(matrix, load, x=values, I=oracle.free))

    u = basis.interpolate(new)
    misfit = np.asarray(basis.interpolate(g - new))
    squares = dot(grad(u), grad(u))
    density = alpha * np.sqrt(squares + EPS**2) + viscosity * squares / 2
    residual = source + lam * misfit - np.asarray(basis.interpolate(new - old)) / TAU
    h = diameters(oracle.points, oracle.cells)[:, None]
    return new, {
        "energy": oracle.integral(density + lam * misfit**2 / 2 - source * u),
        "eta_space_1": oracle.integral(h**2 * residual**2),
    }


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("dim", "scheme", "lam", "options"),
    [
        (1, "newton", "4 + x", {}),
        (1, "si", "4", {}),
        (2, "newton", "4 + x", {}),
        (2, "newton", "4 + x", {"pc_type": "gamg"}),
        (2, "fix3", "4 + x", {}),
        (3, "fix", "4", {}),
        (3, "newton", "4 + x", {}),
    ],
)
def test_the_steps_are_those_of_scikit_fem(dim, scheme, lam, options):
    mesh = unstructured(dim) if dim < 3 else box(3, 3)
    problem = stvf.Problem(mesh, eps=EPS, t_end=2 * TAU, x0="sin(3*x)", lam=lam, **FORMULAS)
    seen = Recorder()
    options = TIGHT | {"ksp_rtol": 1e-12 if scheme in ("si", "fix3") else 1e-7} | options
    stvf.solve(problem, adapt="none", dt=TAU, scheme=scheme, options=options, monitors=[seen])
    oracle = Oracle(seen[0].points, seen[0].cells, order=4)
    assert seen[0].x[oracle.fixed] == pytest.approx(0.3 * oracle.points[oracle.fixed, 0])
    for old, new in pairwise(seen):
        expected, columns = step_of_scikit_fem(
            oracle,
            old.x,
            t=new.t,
            lam=lambda x: 4 + x * (lam != "4"),
            iterations={"si": 1, "fix3": 3}.get(scheme, 60),
        )
        assert new.x == pytest.approx(expected, abs=1e-8)
        assert new.row["energy"] == pytest.approx(columns["energy"], rel=1e-7)
        # The indicator takes the source's linear fit.
        assert new.row["eta_space_1"] == pytest.approx(columns["eta_space_1"], rel=1e-3)


def test_the_jumps_are_those_of_the_whole_flux():
    problem = stvf.Problem(box(1, 10), eps=EPS, t_end=TAU, x0="sin(3*x)", lam=4, **FORMULAS)
    result = stvf.solve(problem, adapt="none", dt=TAU)
    x = np.linspace(0, 1, 11)
    slopes = np.diff(result.solution(x)) / 0.1
    alpha = 1 + np.diff(x**3) / 0.3
    flux = alpha * slopes / np.hypot(slopes, EPS) + (0.1 + 0.1 * (x[1:] + x[:-1])) * slopes
    assert result.history["eta_space_2"][0] == pytest.approx(0.1 * np.sum(np.diff(flux) ** 2) / 4)


@pytest.mark.parametrize(("dim", "sizes"), [(1, (8, 16, 32)), (2, (4, 8, 16)), (3, (4, 8))])
def test_the_error_is_of_second_order_in_h(dim, sizes):
    errors = [
        stvf.solve(
            plane_wave(box(dim, n), 1, regularised=True), adapt="none", dt=0.3 / n**2
        ).l2_error
        for n in sizes
    ]
    assert slope(sizes, errors) == pytest.approx(-2, abs=0.15)


def test_the_error_is_of_first_order_in_tau():
    problem = plane_wave(box(1, 400), 2, regularised=True)
    steps = (0.02, 0.01, 0.005)
    errors = [stvf.solve(problem, adapt="none", dt=dt).l2_error for dt in steps]
    assert slope(steps, errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["alpha", "viscosity", "lam", "source", "boundary_values"])
def test_every_kind_of_field_gives_the_same(name, shared_path):
    mesh = box(2, 6)
    other = box(2, 5)
    if mesh.comm.rank == 0:
        centres = (np.arange(2000) + 0.5) / 2000
        np.save(shared_path / "grid.npy", np.tile(2 + centres, (3, 1)))
    mesh.comm.Barrier()
    kinds = [
        "2 + x",
        lambda x: 2 + x[:, 0],
        2 + mesh.points[:, 0],
        stvf.Solution(other.points, other.cells, 2 + other.points[:, 0]),
        shared_path / "grid.npy",
    ]
    results = [
        stvf.solve(
            stvf.Problem(mesh, **{"lam": 5, "g": "y", "x0": "x*y", "t_end": 0.02, name: given}),
            adapt="none",
            dt=0.01,
            bound=True,
            options=TIGHT,
        )
        for given in kinds
    ]
    for result in results[1:]:
        assert result.solution.values == pytest.approx(results[0].solution.values, abs=5e-4)
        assert result.error_bound == pytest.approx(results[0].error_bound, rel=0.15)
    sampled = [list(result.bound_rests_on_sampling) for result in results]
    assert sampled == [[], [name], [], [], []]


@pytest.mark.parallel
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_each_part_keeps_its_values_as_the_mesh_changes(adaptor):
    values = {"left": lambda x, t: np.sin(3 * x[:, 1]) + t, "top": 2}
    problem = stvf.Problem(box(2, 2), boundary_values=values, dirichlet="right", t_end=0.01)
    seen = Recorder()
    stvf.solve(
        problem,
        adaptor=adaptor,
        effort=0.01,
        max_depth=20,
        dt=0.002,
        adapt="space",
        monitors=[seen],
    )
    assert len(seen[-1].cells) > 100
    for state in seen:
        x, y = state.points.T
        left = (x == 0) & (y < 1)
        assert state.x[left] == pytest.approx(np.sin(3 * y[left]) + state.t)
        assert (state.x[y == 1] == 2).all()
        assert (state.x[(x == 1) & (y < 1)] == 0).all()
    assert np.abs(state.x[(y == 0) & (x > 0) & (x < 1)]).max() > 0  # the bottom is free


def test_the_mean_of_an_ensemble_follows_the_source():
    """With no flux through the boundary, the mass is that of the source, plus the noise."""
    problem = stvf.Problem(
        box(1, 8), source="6*x*t", alpha=2, viscosity=0.1, sigma=0.1, boundary="neumann", t_end=1
    )
    masses = {}
    stvf.ensemble(
        problem,
        samples=3,
        adapt="none",
        dt=0.1,
        functionals={"mass": "X"},
        each_sample=lambda number, final: masses.update({number: final["mass"]}),
    )
    # Backward Euler adds up 3 t at the ends of the steps.
    expected = {sample: 1.65 + 0.1 * stvf.BrownianPath(1, 0, sample)(1)[0] for sample in range(3)}
    assert masses == pytest.approx(expected)


def test_no_step_passes_over_a_pulse():
    problem = stvf.Problem(box(1, 8), source="1e6*(abs(t - 0.02) < 1e-6)", boundary="neumann")
    for adapt in "none", "both":
        assert stvf.solve(problem, adapt=adapt).solution.values == pytest.approx(2)


@pytest.mark.parametrize("kind", ["formula", "picture"])
@pytest.mark.parametrize("adapt", ["none", "both"])
def test_what_g_has_in_a_hole_does_not_matter(kind, adapt, tmp_path):
    known = "(hypot(x - 0.5, y - 0.5) > 0.21)"
    fields = {"lam": f"1000*{known}", "g": f"where({known}, 0.8, 0)"}
    if kind == "picture":
        y, x = (np.indices((200, 200)) + 0.5) / 200
        radius = np.hypot(x - 0.5, y - 0.5)
        np.save(tmp_path / "lam.npy", 1000.0 * (radius > 0.22))
        Image.fromarray(np.where(radius > 0.21, 204, 0).astype(np.uint8)).save(tmp_path / "g.png")
        fields = {"lam": tmp_path / "lam.npy", "g": tmp_path / "g.png"}
    problem = stvf.Problem(box(2, 12), **fields, boundary="neumann")
    result = stvf.solve(problem, adapt=adapt, steady=True, effort=0.05)
    assert result.solution.values == pytest.approx(0.8, abs=2e-3)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 0}, "-stvf_alpha must be greater than 0"),
        ({"viscosity": "-1"}, "-stvf_viscosity must be at least 0"),
        ({"alpha": "x"}, r"alpha is 0 at \(0, .*above 0"),
        ({"lam": "0.9 - y"}, r"lam is -0.1 at \(.*, 1\).*at least 0"),
        (
            {"lam": "1 - 2*(hypot(x - 0.37, y - 0.61) < 1e-5)"},
            r"lam is -1 at \(0.3(7|69).*, 0.6(1|09)",
        ),
        ({"viscosity": lambda x: x[:, 0] - 0.5}, "viscosity is -0.5 at"),
        ({"alpha": "1 + t"}, "alpha"),
        ({"source": "X"}, "source"),
        ({"boundary_values": "inlet=1"}, "no boundary part 'inlet'. It has left, right"),
        ({"boundary_values": "left=1;left=2"}, "Name each part once"),
        ({"boundary_values": 1, "boundary": "neumann"}, "needs a Dirichlet boundary"),
    ],
)
def test_bad_values_are_refused_with_their_place(arguments, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.Problem(box(2, 3), **arguments)


def test_a_coefficient_may_touch_zero_by_rounding():
    problem = stvf.Problem(box(1, 4), lam="-sin(pi*(x - 1))", viscosity="sin(pi*x + 2*pi)", g=1)
    assert 0 < stvf.solve(problem, adapt="none", dt=0.05).solution.values.max() < 0.05


def test_the_command_line_takes_all_terms(tmp_path):
    words = (
        "run -stvf_mesh square:8 -stvf_boundary_values left=1;right=3 -stvf_alpha 1+y "
        "-stvf_viscosity 2 -stvf_lambda 5*y -stvf_g 1+2*x+y -stvf_source -5*y^2 -stvf_steady "
        "-stvf_adapt time -stvf_output out"
    )
    done = command(*words.split(), ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    stored = stvf.load(tmp_path / "out")
    assert stored.summary["problem"]["boundary_values"] == {"left": "1", "right": "3"}
    solution = stored.solution
    assert solution.values == pytest.approx(1 + 2 * solution.points[:, 0], abs=2e-3)
    assert command("plot", "out", cwd=tmp_path).returncode == 0
