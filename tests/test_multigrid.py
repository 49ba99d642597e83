"""The preconditioner for stiff steps."""

import numpy as np
import pytest
from helpers import TIGHT, box, command, unstructured

import stvf_petsc as stvf
from stvf_petsc.solver.multigrid import Multigrid


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr("stvf_petsc.solver.step.is_stiff", lambda *_: True)
    monkeypatch.setattr("stvf_petsc.solver.multigrid._TWICE", 20)


@pytest.mark.parallel
@pytest.mark.usefixtures("always")
@pytest.mark.parametrize(("dim", "boundary"), [(1, "dirichlet"), (2, "neumann"), (3, "dirichlet")])
def test_it_gives_the_solution_that_jacobi_does(dim, boundary):
    mesh = unstructured(dim) if dim > 1 else box(1, 1)
    problem = stvf.preset("paper", mesh, eps=2**-8, t_end=0.03, boundary=boundary)
    ours, plain = (
        stvf.solve(problem, dt=0.01, adapt="space", tol_space=0.3 * dim, options=TIGHT | options)
        for options in ({}, {"pc_type": "jacobi"})
    )
    assert ours.solution.values == pytest.approx(plain.solution.values, abs=1e-9)
    assert dim == 1 or ours.history["linear_its"].sum() < plain.history["linear_its"].sum() / 2


@pytest.mark.parallel
@pytest.mark.usefixtures("always")
def test_it_is_symmetric_and_positive(monkeypatch):
    def apply(self, pc, b, x):
        vectors = [b.duplicate() for _ in range(4)]
        u, v, pu, pv = vectors
        for given, image in (u, pu), (v, pv):
            given.array = random.normal(size=b.local_size)
            usual(self, pc, given, image)
        products.append((u.dot(pv), v.dot(pu), u.dot(pu)))
        for vector in vectors:
            vector.destroy()
        usual(self, pc, b, x)

    usual, products, random = Multigrid.apply, [], np.random.default_rng(0)
    monkeypatch.setattr(Multigrid, "apply", apply)
    stvf.solve(stvf.preset("paper", box(2, 32), eps=1e-3, t_end=0.01), dt=0.01, adapt="none")
    one, other, square = np.transpose(products)
    assert (np.abs(one - other) < 1e-4 * square).all()


@pytest.mark.parallel
@pytest.mark.usefixtures("always")
def test_it_takes_few_iterations_on_coarse_and_fine_meshes():
    def iterations(n, **options):
        problem = stvf.preset("paper", box(2, n), t_end=0.01)
        history = stvf.solve(problem, dt=0.01, adapt="none", options=options).history
        return history["linear_its"][0] / history["nonlinear_its"][0]

    assert max(iterations(56), iterations(160)) < 5
    assert iterations(160, pc_type="bjacobi") > 4 * iterations(160)


def test_ksp_view_shows_its_levels(tmp_path):
    words = "run -stvf_problem ball -stvf_mesh square:56 -stvf_adapt none -stvf_dt 0.05 -ksp_view"
    done = command(*words.split(), "-stvf_picture", 0, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "aggregation multigrid with Gauss-Seidel; rows: [6385, " in done.stdout
