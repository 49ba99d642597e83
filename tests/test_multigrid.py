"""The default linear solver."""

import numpy as np
import pytest
from helpers import TIGHT, box, command, unstructured
from scipy.linalg import solve_triangular

import stvf_petsc as stvf
from stvf_petsc.core.parallel import total
from stvf_petsc.kernels import sweeps
from stvf_petsc.solver import factored, multigrid
from stvf_petsc.solver.unassembled import UnassembledMatrix


@pytest.fixture
def levels_on_small_meshes(monkeypatch):
    """Coarse levels whatever the stiffness, the first of them divided among the ranks."""
    monkeypatch.setattr(factored, "MOST_ROWS", 0)
    monkeypatch.setattr(multigrid, "STIFF_RATIO", 0)
    monkeypatch.setattr(multigrid, "REPLICATED_ROWS", 60)
    monkeypatch.setattr(multigrid, "FEWEST_ROWS_TWICE", 0)
    monkeypatch.setattr(multigrid, "BUSY_ROWS_PER_RANK", 1)


def cycle(level, right_side):
    """The result of one multigrid cycle."""
    level.b[: level.size] = right_side
    level.precondition()
    return level.x[: level.size].copy()


@pytest.mark.parallel
@pytest.mark.usefixtures("levels_on_small_meshes")
@pytest.mark.parametrize(("dim", "boundary"), [(2, "neumann"), (3, "dirichlet")])
def test_it_gives_the_solution_that_jacobi_does(dim, boundary):
    problem = stvf.preset("paper", unstructured(dim), eps=2**-8, t_end=0.03, boundary=boundary)

    def solve(options):
        return stvf.solve(problem, dt=0.01, adapt="space", tol_space=0.3 * dim, options=options)

    ours = solve(TIGHT)
    jacobi = solve(TIGHT | {"pc_type": "jacobi"})
    assert ours.solution.values == pytest.approx(jacobi.solution.values, abs=1e-9)
    assert ours.history["linear_its"].sum() < jacobi.history["linear_its"].sum() / 2


@pytest.mark.parallel
@pytest.mark.usefixtures("levels_on_small_meshes")
def test_the_cycle_is_symmetric_and_positive(monkeypatch):
    random = np.random.default_rng(0)
    usual_refresh = UnassembledMatrix.refresh
    products = []

    def refresh_and_probe(matrix):
        usual_refresh(matrix)
        u, v = random.normal(size=(2, matrix.level.size))
        image_of_u = cycle(matrix.level, u)
        image_of_v = cycle(matrix.level, v)
        products.append(total(matrix.comm, u @ image_of_v, v @ image_of_u, u @ image_of_u))

    monkeypatch.setattr(UnassembledMatrix, "refresh", refresh_and_probe)
    stvf.solve(stvf.preset("paper", box(2, 32), eps=1e-3, t_end=0.01), dt=0.01, adapt="none")
    one_way, other_way, square = np.transpose(products)
    assert (square > 0).all()
    assert (np.abs(one_way - other_way) < 1e-10 * square).all()


@pytest.mark.parallel
@pytest.mark.usefixtures("levels_on_small_meshes")
def test_it_takes_few_iterations_on_coarse_and_fine_meshes():
    def iterations_per_solve(n, **options):
        problem = stvf.preset("paper", box(2, n), t_end=0.01)
        history = stvf.solve(problem, dt=0.01, adapt="none", options=options).history
        return history["linear_its"][0] / history["nonlinear_its"][0]

    on_fine_mesh = iterations_per_solve(160)
    assert on_fine_mesh < 5
    assert iterations_per_solve(56) < 5
    assert iterations_per_solve(160, pc_type="bjacobi") > 4 * on_fine_mesh


def test_ksp_view_shows_its_levels(tmp_path):
    words = "run -stvf_problem ball -stvf_mesh square:56 -stvf_adapt none -stvf_dt 0.05 -ksp_view"
    done = command(*words.split(), "-stvf_picture", 0, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "aggregation multigrid and Gauss-Seidel; rows: [6385, " in done.stdout


def random_edges(random, size):
    """Some edges are repeated, some have the end -1, and a clique uses up the colours."""
    scattered = random.integers(-1, size, (3 * size, 2))
    clique = np.transpose(np.triu_indices(min(size, 40), 1))
    edges = np.concatenate([scattered, clique]).astype(np.intc)
    return edges[edges[:, 0] != edges[:, 1]]


@pytest.mark.parametrize("size", [25, 300, 2500])  # the last has several blocks of rows
@pytest.mark.parametrize("seed", range(2))
def test_sweeps_agree_with_dense_algebra(seed, size):
    random = np.random.default_rng(seed)
    edges = random_edges(random, size)
    entry_of_edge = np.empty(len(edges), np.intc)
    level = sweeps.Level(edges=edges, size=size, entry_of_edge=entry_of_edge)
    kept = (edges >= 0).all(axis=1)
    assert np.array_equal(entry_of_edge >= 0, kept)

    values = -random.random(kept.sum())
    rows, columns = level.position[edges[kept].T]
    matrix = np.zeros((size, size))
    np.add.at(matrix, (rows, columns), values)
    matrix += matrix.T
    diagonal = 1 - matrix.sum(axis=1)
    matrix += np.diag(diagonal)
    level.values[entry_of_edge[kept]] = values
    level.diagonal[:] = diagonal
    level.refresh()

    # With no coarse level, a cycle is symmetric Gauss-Seidel: (D + L^T)^-1 D (D + L)^-1.
    b = random.normal(size=size)
    forward = solve_triangular(matrix, b, lower=True)
    expected = solve_triangular(matrix, diagonal * forward)
    assert cycle(level, b) == pytest.approx(expected)

    solution = np.empty(size)
    solver = sweeps.ConjugateGradients(level)
    assert solver.solve(b, solution, rtol=1e-13, floor=0, most_iterations=200) > 0
    in_our_order = matrix[np.ix_(level.position, level.position)]
    assert solution == pytest.approx(np.linalg.solve(in_our_order, b), abs=1e-9)
