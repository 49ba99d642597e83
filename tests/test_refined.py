"""`Mesh.refined`, `-stvf_refine` and `Solution.distance`."""

import numpy as np
import pytest
from helpers import TIGHT, Recorder, box, unstructured, volumes
from mpi4py import MPI

import stvf_petsc as stvf

pytestmark = pytest.mark.parallel


def face_sizes(mesh, faces):
    edges = mesh.points[faces[:, 1:]] - mesh.points[faces[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1)))


def random_function(mesh, seed):
    values = np.random.default_rng(seed).normal(size=len(mesh.points))
    return stvf.Solution(mesh.points, mesh.cells, values)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("make", [unstructured, lambda dim: box(dim, 2)])
def test_a_refined_mesh_is_nested_and_keeps_its_parts(make, dim):
    mesh = make(dim)
    fine = mesh.refined()
    assert len(fine.cells) == 2**dim * len(mesh.cells)
    assert volumes(fine.points, fine.cells).sum() == pytest.approx(mesh.volume)
    np.testing.assert_array_equal(fine.points[: len(mesh.points)], mesh.points)
    # A hanging node would add faces to the boundary.
    assert len(fine.boundary) == 2 ** (dim - 1) * len(mesh.boundary)
    assert list(fine.parts) == list(mesh.parts) != []
    for name, faces in mesh.parts.items():
        assert face_sizes(fine, fine.parts[name]).sum() == pytest.approx(
            face_sizes(mesh, faces).sum()
        )
        assert set(faces.ravel()) <= set(fine.parts[name].ravel())

    function = random_function(mesh, seed=dim)
    copy = stvf.Solution(fine.points, fine.cells, function(fine.points))
    assert copy.distance(function) < 1e-6


def test_a_refined_square_is_the_finer_square():
    def centres(mesh):
        return sorted(map(tuple, mesh.points[mesh.cells].mean(axis=1).round(12)))

    assert centres(stvf.Mesh.square(3).refined(2)) == centres(stvf.Mesh.square(12))


@pytest.mark.parametrize("times", [-1, 1.5, "many", 20])
def test_a_refinement_that_cannot_be(times):
    with pytest.raises(stvf.InputError, match=r"times|coarser"):
        stvf.Mesh.square(2).refined(times)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("sigma", ["sin(7*x)", "0.5*X"])
def test_the_option_solves_as_on_the_refined_mesh(dim, sigma):
    data = {"x0": "x < 0.4", "g": "x", "lam": 5, "sigma": sigma, "dirichlet": "left"}
    how = {"adapt": "none", "dt": 0.025, "bound": True, "options": TIGHT}
    mesh = box(dim, 2)
    found = stvf.solve(stvf.Problem(mesh, **data), refine=1, **how)
    expected = stvf.solve(stvf.Problem(mesh.refined(), **data), **how)
    assert found.solution.distance(expected.solution) < 1e-7
    assert found.error_bound == pytest.approx(expected.error_bound, rel=0.05)


def test_the_option_keeps_the_noise_of_the_datum():
    problem = stvf.Problem(stvf.Mesh.square(3), lam=1, g_noise=1, t_end=0.01)
    data = []
    for refine in (0, 2):
        seen = Recorder()
        stvf.solve(problem, adapt="none", dt=0.01, refine=refine, monitors=[seen])
        if MPI.COMM_WORLD.rank == 0:
            data.append(stvf.Solution(seen[0].points, seen[0].cells, seen[0].g))
    if data:
        assert len(data[1].cells) == 16 * len(data[0].cells)
        assert data[1].distance(data[0]) < 1e-7 < 0.1 < data[0].distance(0)


def test_an_adaptive_path_starts_on_the_refined_mesh_and_resumes(shared_path):
    problem = stvf.preset("paper", stvf.Mesh.square(4), t_end=0.002)
    seen = Recorder()
    stvf.solve(problem, refine=2, output=shared_path, picture=False, monitors=[seen])
    if MPI.COMM_WORLD.rank == 0:
        assert volumes(seen[0].points, seen[0].cells).max() < 1.01 / 4 / 16**2
    assert stvf.resume(shared_path, t_end=0.003).history["t"][-1] == 0.003


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_distance_between_meshes_that_are_not_nested(dim):
    first = random_function(box(dim, 2), seed=1)
    second = random_function(box(dim, 3), seed=2)
    points = np.random.default_rng(0).random((200_000, dim))
    sampled = np.mean((first(points) - second(points)) ** 2) ** 0.5
    assert first.distance(second) == pytest.approx(sampled, rel=0.01)
    assert second.distance(first) == pytest.approx(first.distance(second), rel=1e-9)


def test_the_distance_of_distributed_solutions():
    def solution(n, gather):
        problem = stvf.Problem(stvf.Mesh.square(n), x0="x*y < 0.3", t_end=0.01)
        return stvf.solve(problem, adapt="none", dt=0.01, gather=gather).solution

    expected = solution(3, gather=True).distance(solution(5, gather=True))
    for first, second in (False, False), (False, True), (True, False):
        found = solution(3, gather=first).distance(solution(5, gather=second))
        assert found == pytest.approx(expected, rel=1e-9)


def test_distances_that_cannot_be_taken():
    function = random_function(stvf.Mesh.square(2), seed=0)
    with pytest.raises(stvf.InputError, match="Give the time"):
        function.distance("x*t")
    with pytest.raises(stvf.InputError, match="2D has no distance to one in 1D"):
        function.distance(random_function(stvf.Mesh.interval(2), seed=0))
    with pytest.raises(stvf.InputError, match="cover"):
        function.distance(random_function(stvf.Mesh.box((2, 2), upper=(0.5, 1)), seed=0))


@pytest.mark.parametrize("exact", ["W1 + 2*W2 + W^2", lambda x, W: W[0] + 2 * W[1] + W[0] ** 2])
def test_an_exact_solution_may_depend_on_the_path(exact):
    problem = stvf.Problem(stvf.Mesh.interval(4), sigma=[1, 2], boundary="neumann", exact=exact)
    for sample in range(3):
        w = stvf.BrownianPath(modes=2, sample=sample)(problem.t_end)
        result = stvf.solve(problem, adapt="none", dt=0.025, sample=sample)
        assert result.l2_error == pytest.approx(w[0] ** 2, abs=1e-7)
