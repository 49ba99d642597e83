"""The 1D solver and the 1D field q, and the bound against taut strings."""

import warnings

import numpy as np
import pytest
import soak_line
import taut_string
from helpers import TIGHT, Recorder, box
from mpi4py import MPI
from scipy.optimize import minimize

import stvf_petsc as stvf
from stvf_petsc.estimate.dual_field import Search
from stvf_petsc.estimate.line_field import LineDualSpace
from stvf_petsc.fem.line import LineSystem
from stvf_petsc.fem.space import Space
from stvf_petsc.kernels import line
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh

FIXED = {"adapt": "none", "bound": "exact"}


def shuffled_mesh(*pieces, comm=None):
    """Intervals with these vertices, numbered at random. The first end is the part `first`."""
    rng = np.random.default_rng(0)
    x = np.concatenate(pieces)
    starts = np.delete(np.arange(len(x)), np.cumsum([len(piece) for piece in pieces]) - 1)
    numbers = rng.permutation(len(x))
    cells = rng.permuted(numbers[np.column_stack([starts, starts + 1])], axis=1)
    parts = {"first": numbers[:1]}
    return stvf.Mesh.from_arrays(x[numbers.argsort()], rng.permutation(cells), parts, comm=comm)


def three_pieces(comm=None):
    """Two of them overlap, so that a rank has many stretches of the mesh."""
    pieces = np.linspace(0, 1, 14) ** 2, np.linspace(0.3, 1.2, 9), np.array([2, 2.5])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the mesh has cells that overlap")
        return shuffled_mesh(*pieces, comm=comm)


def graded_points():
    """Cells from 2⁻³⁰ to 1/100, which are smallest at 0.3 and 0.7."""
    distances = 2 ** -np.arange(7, 28, 0.25)
    near = np.add.outer([0.3, 0.7], np.concatenate([distances, -distances]))
    return np.union1d(np.linspace(0, 1, 101), near)


def local_mesh(mesh):
    return LocalMesh.macro(Forest(mesh, mesh.parts["first"]).even_partition())


def whole(mesh, values):
    """The values at all ranks' vertices, in the user's order."""
    return mesh.gather(values)[mesh.gather(mesh.partition.vertex_numbers).argsort()]


# The reference, against exact solutions


@pytest.mark.parametrize("dirichlet", [(True, True), (False, False), (True, False)])
def test_taut_strings_lower_a_box_at_the_exact_rate(dirichlet):
    edges = np.linspace(0, 1, 51)
    x0 = 1 + soak_line.box(0.2, 0.6, 1).averages(edges)
    flow = taut_string.Flow(edges=edges, x0=x0, dirichlet=dirichlet)
    *_, x = flow.states([0, 0.01, 0.05])
    # Beside a Dirichlet end, what flows in from the box flows out again.
    left = 1 if dirichlet[0] else 1 + 0.05 / 0.2
    right = 1 if dirichlet[1] else 1 + 0.05 / 0.4
    assert x == pytest.approx(np.repeat([left, 2 - 2 * 0.05 / 0.4, right], [10, 20, 20]), abs=1e-12)


def test_taut_strings_cut_off_a_tent():
    edges = np.linspace(-1, 1, 2001)
    tent = 1 - np.abs(edges[1:] + edges[:-1]) / 2
    (x,) = taut_string.Flow(edges=edges, x0=tent).states([0, 0.045])
    assert x == pytest.approx(np.minimum(tent, 1 - 0.3), abs=1e-12)  # it has lost 0.3² = 2 t


def test_taut_strings_follow_the_pull_and_the_noise():
    """On a box, X is an Ornstein-Uhlenbeck process around 1 - 2 / (λ width)."""
    edges = np.linspace(0, 1, 11)
    shape = soak_line.box(0.2, 0.6, 1).averages(edges)
    flow = taut_string.Flow(edges=edges, x0=2 * shape, g=shape, lam=20)
    times = np.linspace(0, 0.1, 201)
    path = stvf.BrownianPath(1, seed=3)
    w = np.array([path(t)[0] for t in times])
    *_, x = flow.states(times, lambda n: (w[n + 1] - w[n]) * shape)
    weighted = np.exp(-20 * (0.1 - times)) * w
    by_parts = w[-1] - 20 * np.diff(times) @ (weighted[1:] + weighted[:-1]) / 2
    assert x == pytest.approx((0.75 + 1.25 * np.exp(-2) + by_parts) * shape, abs=1e-4)


def test_bridges_meet_the_path_and_have_its_variance():
    path = stvf.BrownianPath(4000, seed=1)
    increments = taut_string.bridge_increments(path, [0, 1, 3], 4, np.random.default_rng(0))
    w = increments.cumsum(axis=0)
    assert w[[3, 7]] == pytest.approx(np.array([path(1), path(3)]))
    assert np.var(w[5] - (path(1) + path(3)) / 2) == pytest.approx(2 / 4, rel=0.07)


# The linear solver


@pytest.mark.parallel
def test_elimination_agrees_with_a_dense_solve():
    macro = three_pieces()
    mesh = local_mesh(macro)
    x = macro.points[:, 0]
    matrix = np.diag(1 + x)
    for ends in macro.cells:
        matrix[np.ix_(ends, ends)] += np.exp(3 * x[ends].mean()) * np.array([[1, -1], [-1, 1]])
    free = np.delete(np.arange(len(x)), macro.parts["first"])
    expected = np.zeros(len(x))
    expected[free] = np.linalg.solve(matrix[np.ix_(free, free)], np.cos(9 * x[free]))

    system = LineSystem(mesh, fixed=mesh.on_dirichlet)
    own = mesh.points[:, 0]
    system.row_sums[:] = (mesh.owned * (1 + own))[system.vertices]
    system.links[:] = system.on_links(np.exp(3 * mesh.centroids()[:, 0]))
    system.values[:] = (mesh.owned * np.cos(9 * own))[system.vertices]
    system.factor()
    system.solve()
    assert whole(mesh, system.at_vertices(system.values)) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parallel
def test_elimination_keeps_a_mass_that_the_stiffness_dwarfs():
    mesh = local_mesh(shuffled_mesh(np.linspace(0, 1, 51)))
    system = LineSystem(mesh, fixed=np.zeros(len(mesh.points), bool))
    system.row_sums[:] = 1e-40 * mesh.owned[system.vertices]
    system.links[:] = system.on_links(np.full(len(mesh.cells), 1e-10))
    system.values[:] = system.row_sums * mesh.points[system.vertices, 0]
    system.factor()
    system.solve()
    assert system.values == pytest.approx(0.5, rel=1e-13)  # the mean of x


@pytest.mark.parallel
def test_a_refined_mesh_takes_one_linear_iteration_for_each_of_newtons():
    problem = stvf.Problem(three_pieces(), x0="abs(x - 0.5) < 0.2", sigma="sin(9*x)", t_end=0.01)
    history = stvf.solve(problem, adapt="space", dt=0.002).history
    assert history["vertices"].min() > len(problem.mesh.points)
    assert (history["linear_its"] == history["nonlinear_its"]).all()


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{"pc_type": "jacobi"}, {"ksp_type": "gmres"}])
def test_petscs_solvers_can_be_chosen_and_agree(options):
    problem = stvf.Problem(three_pieces(), x0="sin(5*x)", dirichlet="first", t_end=0.02)
    ours, theirs = (
        stvf.solve(problem, adapt="none", dt=0.01, options=TIGHT | chosen)
        for chosen in ({}, options)
    )
    assert ours.solution.values == pytest.approx(theirs.solution.values, abs=1e-10)
    if "pc_type" in options:
        assert (theirs.history["linear_its"] > theirs.history["nonlinear_its"]).all()


def test_petscs_monitor_sees_the_residual_vanish(tmp_path):
    problem = stvf.Problem(three_pieces(), x0="sin(5*x)", dirichlet="first")
    options = {"ksp_monitor": f":{tmp_path / 'norms'}"}
    stvf.solve(problem, adapt="none", dt=0.05, scheme="si", options=options)
    before, after = (float(row.split()[-1]) for row in (tmp_path / "norms").open())
    assert 0 < after < 1e-12 * before


def test_a_folded_mesh_is_refused():
    with pytest.raises(stvf.InputError, match="two cells on the same side of the vertex at 2"):
        stvf.Mesh.from_arrays([0, 2, 1], [[0, 1], [1, 2]])


# Newton's method


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("points", "length", "size"),
    [(np.linspace(0, 1, 5001), 1, 1), (graded_points(), 1e-6, 1e-9), (graded_points(), 1e3, 1e9)],
)
def test_newton_is_fast_on_tiny_cells_with_a_tiny_eps(points, length, size):
    """The top of the tent is cut off. Its plateau grows by hundreds of cells in a step."""
    t_end = 0.045 * length * size
    problem = stvf.Problem(
        shuffled_mesh(length * points),
        x0=f"{size}*(1 - abs(2*x/{length} - 1))",
        exact=f"{size}*min(1 - abs(2*x/{length} - 1), {1 - 0.18**0.5})",
        eps=1e-10 * size / length,
        t_end=t_end,
    )
    result = stvf.solve(problem, dt=t_end / 4, options={"snes_stol": 1e-9}, **FIXED)
    assert result.history["nonlinear_its"].max() <= 40
    assert result.l2_error < 1e-3 * size * length**0.5


@pytest.mark.parallel
def test_a_long_signal_is_denoised_as_by_a_taut_string():
    x = np.linspace(0, 1, 5000)
    signal = np.sin(9 * x) + (x > 0.4) + 0.1 * np.random.default_rng(0).standard_normal(len(x))
    exact = taut_string.proximal_step(np.arange(len(x) + 1.0), signal, 3)
    assert stvf.denoise(signal, weight=3, eps=1e-8) == pytest.approx(exact, abs=2e-3)


# The field q


@pytest.mark.parallel
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("dirichlet_ends", [[0], [0, 1, 1.2], [0.3, 2, 2.5]])
def test_q_is_as_good_as_that_of_a_general_minimiser(eps, dirichlet_ends):
    macro = three_pieces()
    x = macro.points[:, 0]
    ends = macro.boundary[np.isin(x[macro.boundary[:, 0]], dirichlet_ends)]
    first, second = macro.cells.T
    lengths = np.abs(x[second] - x[first])
    centres = (x[first] + x[second]) / 2

    def function(x):
        return np.sin(7 * x).round() / 9 * ~np.isin(x, dirichlet_ends)

    slopes = (function(x[second]) - function(x[first])) / (x[second] - x[first])

    def source(x):
        return 9 * np.cos(5 * x)

    def objective(q):
        conjugate = -eps * np.sqrt(1 - q**2)
        gap = np.hypot(slopes, eps) - slopes * (q[first] + q[second]) / 2
        gap += (conjugate[first] + conjugate[second]) / 2
        residual = (q[second] - q[first]) / (x[second] - x[first]) + source(centres)
        return lengths @ (gap + residual**2 / (2 * 40))

    limits = np.full(len(x), 1 - 1e-9)
    limits[np.setdiff1d(macro.boundary, ends)] = 0
    best = minimize(objective, 0 * x, bounds=np.column_stack([-limits, limits]), tol=1e-10)

    mesh = LocalMesh.macro(Forest(macro, ends).even_partition())
    space = Space(mesh)
    q = LineDualSpace(space).minimise(
        x=function(mesh.points[:, 0]),
        source=source(mesh.centroids()[:, 0]),
        search=Search(gap_weight=40, guess=None, other_gaps=0),
        eps=eps,
    )
    space.destroy()
    q = whole(mesh, q)
    assert (np.abs(q) <= np.ceil(limits)).all()
    assert objective(q) == pytest.approx(best.fun, rel=2e-4)


@pytest.mark.parametrize("seed", range(40))
def test_the_taut_string_is_optimal_on_cells_of_all_sizes(seed):
    """The duality gap of the search's own problem vanishes."""
    rng = np.random.default_rng(seed)
    count = rng.choice([1, 2, 5, 300])
    lengths = 10 ** rng.uniform(rng.choice([-9, -2]), -1, count)
    source = rng.normal(size=count) * 10 ** rng.uniform(-1, 4) + rng.choice([0, 1e3])
    limits = np.ones(count + 1)
    limits[[0, -1]] = rng.integers(2, size=2)
    left = np.arange(count, dtype=np.intc)
    order = line.left_to_right(left=left, right=left + 1, vertex_count=count + 1)
    q = line.taut_string(order, lengths=lengths, source=source, limits=limits)
    assert (np.abs(q) <= limits).all()
    u = np.diff(q) / lengths + source
    rises = np.diff(u, prepend=0, append=0)
    # Rounding in q shows in u on the smallest cells.
    rounding = 1e-14 * (1 + lengths @ np.abs(source)) * (1 / lengths).sum()
    assert limits @ np.abs(rises) - q @ rises <= 1e-9 * (lengths @ source**2) + rounding


@pytest.mark.parallel
@pytest.mark.parametrize("bound", ["exact", "regularised"])
def test_the_bound_is_the_same_as_on_one_rank(bound):
    histories = []
    for comm in None, MPI.COMM_SELF:
        problem = stvf.Problem(three_pieces(comm), x0="sin(5*x)", g="x > 0.5", lam=9, eps=1e-3)
        histories.append(stvf.solve(problem, adapt="none", dt=0.01, bound=bound).history)
    assert histories[0]["error_bound"] == pytest.approx(histories[1]["error_bound"], rel=1e-9)


def test_the_share_in_space_falls_on_fine_meshes():
    """A search that stalls leaves a share that grows with the number of cells."""
    shares = []
    for cells in 100, 10_000:
        problem = stvf.Problem(box(1, cells), x0="sin(pi*x)", eps=1e-8)
        history = stvf.solve(problem, dt=0.01, options={"snes_stol": 1e-9}, **FIXED).history
        shares.append(history["bound_space"][-1])
    assert shares[1] < shares[0] / 20


# The bound


def test_a_smooth_problem_reaches_its_tolerance():
    states = Recorder()
    result = stvf.solve(stvf.Problem(box(1, 32), x0="sin(pi*x)"), tol=0.02, monitors=[states])
    edges = np.linspace(0, 1, 4001)
    x0 = soak_line.wave(1, np.pi, 0).averages(edges)
    (exact,) = taut_string.Flow(edges=edges, x0=x0).states([0, 0.05])
    error = taut_string.distance(edges, exact, states[-1].points[:, 0], states[-1].x)
    assert error < result.history["error_bound"][-1] <= 0.02


@pytest.mark.parametrize("seed", [0, 12, 22, 24, 29])
def test_the_bound_is_above_the_error_of_a_random_problem(seed):
    comparisons = soak_line.compare(soak_line.random_case(seed))
    assert not [each for each in comparisons if each.is_violation]
    assert comparisons[-1].least_error > comparisons[-1].bound / 30  # so the check has teeth
