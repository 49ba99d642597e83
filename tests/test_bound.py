"""The guaranteed bound is never below the true error, and is of use."""

import numpy as np
import pytest
from helpers import TIGHT, box, unstructured
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.stats import foldnorm, norm

import stvf_petsc as stvf
from stvf_petsc.estimate.bound import SHARES, BoundIntegrals, ErrorBound, Rates
from stvf_petsc.estimate.gap import GapNoise
from stvf_petsc.estimate.noise_bounds import StepBounds
from stvf_petsc.fem.fitting.cell_fits import CellFits
from stvf_petsc.kernels import for_dimension


def checked(problem, truth, **how):
    """Solve, and return the bound over the distance to `truth` at every step."""
    ratios = []

    def compare(state):
        if state.step:
            ratios.append(state.row["error_bound"] / state.distance(truth))

    result = stvf.solve(problem, monitors=[compare], **{"bound": True, **how})
    assert min(ratios) >= 1
    shares = sum(result.history[f"bound_{name}"] for name in SHARES)
    assert shares == pytest.approx(result.history["error_bound"])
    return ratios


@pytest.mark.filterwarnings("ignore::stvf_petsc.StvfWarning")
@pytest.mark.parametrize("seed", range(36))
def test_random_balls(seed):
    """From a χ_B, with g = b χ_B, a positive height follows h' = -d / r - λ (h - b)."""
    random, dim = np.random.default_rng(seed), (1, 2, 2, 1, 2, 3)[seed % 6]
    radius, lam = random.uniform(0.12, 0.3), random.choice([0, 0, 5, 60, 1000])
    centre = 0.5 + random.uniform(-1, 1, dim) * (0.45 - radius) / dim**0.5
    a, b = random.choice([0, 1]) if lam else 1, random.uniform(0.5, 2) * bool(lam)
    t_end = random.uniform(0.003, 0.1)

    def ball(x):
        return ((x - centre) ** 2).sum(1) < radius**2

    def truth(x, t):
        lasted = -np.expm1(-lam * t) / lam if lam else t
        return max(a + (lam * (b - a) - dim / radius) * lasted, 0) * ball(x) + 1e-300

    mesh = box(dim, random.integers(*[(5, 60), (3, 14), (2, 5)][dim - 1]))
    problem = stvf.Problem(
        unstructured(dim) if dim != 2 and seed % 4 == 1 else mesh,
        eps=2 ** random.uniform(-10, 0),
        lam=lam,
        t_end=t_end,
        x0=lambda x: a * ball(x),
        g=(lambda x: b * ball(x)) if lam else 0,
    )
    ratios = checked(
        problem,
        truth,
        dt=t_end / random.integers(1, 9),
        adapt=random.choice(["none", "space"]),
        marking=random.choice(["gap", "residual", "fidelity"]),
        scheme=random.choice(["newton", "newton", "fix3", "si"]),
        options={
            "stvf_data": random.choice(["interpolate", "project"]),
            "stvf_max_vertices": 200 if dim == 3 else 1500,
            "ksp_rtol": random.choice([0.9, 1e-6]),
        },
    )
    assert np.isfinite(ratios).all()


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_step_under_neumann_conditions(dim):
    """The two sides of a plane jump approach each other at the speeds 1 / width."""
    truth = "where(x < 0.3, 1 - t/0.3, t/0.7)"
    problem = stvf.Problem(
        box(dim, (64, 16, 5)[dim - 1]), eps=1e-3, x0="x < 0.3", boundary="neumann"
    )
    assert checked(problem, truth, dt=0.01, adapt="none")[-1] < 2.5


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_the_field_has_no_flux_through_curved_neumann_parts(dim):
    def check(state):
        if state.step:
            mesh = state.mesh
            q = mesh.gather(state.path_state.fields.dual_guess.q)
            whole = stvf.Mesh.from_arrays(mesh.gather(state.points), mesh.gather_cells())
            corners = whole.points[whole.boundary]
            normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
            fluxes = np.abs(np.einsum("fck,fk->fc", q[whole.boundary], normals)).max(1)
            fixed = mesh.gather(mesh.on_dirichlet)[whole.boundary].all(1)
            assert fluxes[~fixed].max() < 1e-12 < 0.1 < fluxes[fixed].max()
            assert np.linalg.norm(q, axis=1).max() < 1 + 1e-12

    part = {2: "outer", 3: "top"}[dim]
    problem = stvf.Problem(unstructured(dim), lam=50, g="x + y^2", dirichlet=part, t_end=0.03)
    stvf.solve(
        problem, dt=0.01, adapt="space", tol_space=0.1 * dim, marking="gap", monitors=[check]
    )


def test_a_face_that_is_named_twice_leaves_the_others_neumann():
    mesh = box(1, 16)
    mesh.parts["also"] = mesh.parts["left"]
    problem = stvf.Problem(mesh, x0="x", t_end=0.1, eps=1e3, dirichlet="left,also")
    assert checked(problem, "min(x, 1 - sqrt(2*t))", dt=0.02, adapt="none")[-1] < 2


def test_a_smooth_steady_state_of_the_regularised_flow():
    slope, curvature = "pi*cos(pi*x)", "(-pi^2*sin(pi*x))"
    g = f"sin(pi*x) - 4*{curvature}/(4 + ({slope})^2)^1.5/20"
    bounds = []
    for n in 16, 32, 64:
        problem = stvf.Problem(box(1, n), eps=2, lam=20, x0="sin(pi*x)", g=g, exact="sin(pi*x)")
        checked(problem, "sin(pi*x)", dt=0.01, adapt="none", bound="regularised")
        bounds.append(stvf.solve(problem, dt=0.01, adapt="none", bound="regularised").error_bound)
    assert np.diff(np.log2(bounds)) == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize(
    ("sigma", "lam", "boundary", "bound"),
    [
        ("sin(2*pi*x); 0.5*sin(3*pi*x)", 100, "dirichlet", "exact"),
        ("2*cos(3*pi*x)*cos(90*t)", 0, "neumann", "regularised"),
        ("3", 10, "dirichlet", "regularised"),
    ],
)
def test_noisy_runs_against_fine_ones_over_bridges(sigma, lam, boundary, bound):
    def problem(n, eps):
        data = {"x0": "4*x*(1 - x)", "g": "x < 0.5" if lam else 0, "sigma": sigma}
        return stvf.Problem(box(1, n), eps=eps, lam=lam, t_end=0.02, boundary=boundary, **data)

    states, random = [], np.random.default_rng(0)
    how = {"dt": 5e-3, "adapt": "time", "tol_time": 0.7, "strict": True, "bound": bound}
    coarse = stvf.solve(problem(24, 0.1), monitors=[states.append], **how)
    times = np.array([state.t for state in states])
    knots = np.interp(np.arange(8 * len(times) - 7) / 8, np.arange(len(times)), times)
    squares = []
    for _ in range(4):
        steps = (
            random.normal(size=(len(knots), len(states[0].w)))
            * np.diff(knots, prepend=0)[:, None] ** 0.5
        )
        free = steps.cumsum(0)
        misses = np.array([state.w for state in states]) - free[::8]
        values = free + np.transpose([np.interp(knots, times, miss) for miss in misses.T])
        fine = stvf.solve(
            problem(768, 1e-3 if bound == "exact" else 0.1),
            dt=1,
            adapt="none",
            path=stvf.BrownianPath.from_samples(knots, values),
            options={"stvf_times": knots[1:]},
        )
        squares.append(states[-1].distance(fine.solution) ** 2)
    assert np.mean(squares) ** 0.5 < coarse.error_bound


def test_rejected_times_become_ends_of_steps():
    """Between the ends of steps, the bound takes W for a bridge that nothing has looked at."""
    path, asked = stvf.BrownianPath(1), []

    class Watched:
        modes, end, description = 1, np.inf, "watched"

        def __call__(self, t):
            asked.append(t)
            return path(t)

    problem = stvf.Problem(box(1, 8), sigma="5*sin(pi*x)")
    history = stvf.solve(
        problem, dt=0.02, adapt="time", tol_time=0.5, strict=True, path=Watched()
    ).history
    assert history["rejected"].sum() > 3
    assert set(asked) == {0, *history["t"]}


@pytest.mark.parametrize("seed", range(10))
def test_the_scalar_inequality_is_integrated_from_above_and_tightly(seed):
    random = np.random.default_rng(seed)
    lam, tau, z0, g0, g1, r, c = random.choice([0, 3, 300]), 0.01, *random.exponential(size=5) ** 2
    step = BoundIntegrals(
        gaps=[g0, g1],
        bridge_gaps=[c, c],
        regularisation_gap=0,
        squared_residual=r,
        squared_lagging_residual=r,
        squared_oscillation=0,
        uncertainty=0,
        loss=0,
        change=0,
    )

    def rate(t, y):
        theta = t / tau
        made = np.expm1(-lam * t) / np.expm1(-lam * tau) if lam else theta
        gap = (1 - made) * g0 + made * g1 + 2 * c * max(theta * (1 - theta), 0) ** 0.5
        return 2 * (gap + (r * y) ** 0.5 - lam * y)

    exact = solve_ivp(rate, (0, tau), [z0**2], rtol=1e-10, atol=1e-14).y[0, -1] ** 0.5
    bound = ErrorBound.initial(z0).after(step, StepBounds(), tau=tau, rates=Rates(lam=lam))
    assert exact <= bound.value < 1.04 * exact


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("slope", [0, 0.37, 1.9, 20])
def test_the_bridge_adds_at_least_its_mean_to_the_gap(dim, slope):
    """One mode adds a normal variable to a component of the gradient, which is along it or not."""
    macro = box(dim, 3)
    kernels = for_dimension(dim)
    geometry = kernels.Geometry(macro.points, macro.cells)
    x = slope * macro.points[:, -1]
    zeros = np.zeros(geometry.size)
    g_fit = CellFits.exact(corner_values=np.zeros(macro.cells.shape), oscillation=zeros)
    noise = GapNoise(
        mode_count=1, squared_gradients=zeros + 1, misfits=(), cell_errors=None, error_rate=0
    )
    field = kernels.bound_integrals(
        kernels.Source(
            geometry, lam=0, g_fit=g_fit, xi=x, pulled=x, drift=0 * x, duration=4, misfits=(), tau=4
        ),
        kernels.Flux(geometry, eps=1, x=x),
        q=0 * macro.points,
        averaged_flux=None,
        start=x,
        start_scale=1,
        end=x,
        eps=0,
        gap_weight=0,
        noise=noise,
        tau=4,
    )
    along = foldnorm.mean(slope) - slope
    across = norm.expect(lambda normal: np.hypot(slope, normal)) - slope
    mean = along if dim == 1 else max(along, across)
    slack = 1e-5 if dim == 1 else 0.1
    assert field.gaps == pytest.approx([slope] * 5)
    assert mean - 1e-9 <= min(field.bridge_gaps) <= max(field.bridge_gaps) < mean + slack


def test_the_disc_is_resolved_with_few_vertices_and_a_sharp_bound():
    result = stvf.solve(stvf.preset("ball"), marking="gap", tol_space=0.0385)
    assert result.l2_error <= 0.021
    assert result.history["vertices"].max() <= 8000
    assert result.l2_error < result.error_bound < 1.5 * result.l2_error


@pytest.mark.parallel
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_the_bound_holds_through_coarsening(adaptor):
    problem = stvf.preset("shrink", box(2, 4), t_end=1e-5)
    how = {"dt": 2e-6, "adapt": "space", "tol_space": 1e5, "options": {"stvf_tol_data": 0.05}}
    history = stvf.solve(problem, adaptor=adaptor, bound=True, **how).history
    assert history["eta_coarsen"].max() > 0.5 * history["error_bound"][0]
    assert checked(problem, problem.exact, adaptor=adaptor, **how)[-1] < 3


@pytest.mark.parallel
def test_gap_marking_is_the_same_for_any_rank_count():
    data = {"x0": "y > 0.7", "g": "(x - 0.35)^2 + (y - 0.4)^2 < 0.05"}
    serial, parallel = (
        stvf.solve(
            stvf.preset("paper", unstructured(2, comm=comm), t_end=0.01, dirichlet="hole", **data),
            dt=1e-3,
            marking="gap",
            tol_space=0.06,
            adapt="space",
            options={**TIGHT, "ksp_rtol": 1e-10},
        ).history
        for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    assert serial["vertices"][-1] > serial["vertices"][0]
    assert parallel["vertices"].tolist() == serial["vertices"].tolist()
    assert parallel["error_bound"] == pytest.approx(serial["error_bound"], rel=1e-8)


def test_the_bound_stops_growing_when_the_solution_has_vanished():
    """From then on, q = 0 leaves no gap and no residual."""
    problem = stvf.Problem(box(2, 64), x0="sin(pi*x)*sin(pi*y)", eps=1e-3, t_end=0.6)
    history = stvf.solve(problem, adapt="none", dt=0.02, bound=True).history
    afterwards = history["error_bound"][history["l2_norm"] < 1e-3]
    assert len(afterwards) > 20
    assert afterwards[-1] < 1.01 * afterwards[0]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_quadrature_of_a_jump(dim):
    def measure(state):
        found.append(state.distance(lambda x: ((x - 0.47) ** 2).sum(1) < 0.09) ** 2)

    found = []
    stvf.solve(
        stvf.Problem(box(dim, (700, 20, 8)[dim - 1])), dt=1, adapt="none", monitors=[measure]
    )
    assert found[0] == pytest.approx(
        (0.6, np.pi * 0.09, np.pi * 0.036)[dim - 1], rel=(1e-4, 5e-4, 5e-3)[dim - 1]
    )
