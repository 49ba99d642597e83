"""Properties of both adaptors under random marks."""

from collections import Counter
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from helpers import PLEX_3D, box, unstructured, volumes
from mpi4py import MPI
from oracle import Oracle, diameters

import stvf_petsc as stvf
from stvf_petsc.fem.located import LocatedPoints
from stvf_petsc.fem.transfer import Remainder
from stvf_petsc.mesh.adaptor import make_adaptor
from stvf_petsc.mesh.balance import migrate, rebalance
from stvf_petsc.mesh.forest import Forest
from stvf_petsc.mesh.local import LocalMesh

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
CASES = [(1, "bisect"), (2, "bisect"), (3, "bisect"), (1, "plex"), (2, "plex")]
CASES += [(3, "plex")] * PLEX_3D
PART = {1: "left", 2: "hole", 3: "top"}


def macro(mesh, dirichlet=None):
    faces = mesh.boundary if dirichlet is None else mesh.parts[dirichlet]
    return LocalMesh.macro(Forest(mesh, faces).even_partition())


def random_marks(mesh, seed, share):
    """Marks that depend on the cell's position alone."""
    direction = np.random.default_rng(seed).normal(size=mesh.dim)
    return (1e4 * mesh.centroids() @ direction) % 1 < share


def whole(mesh):
    return mesh.gather(mesh.points), mesh.gather_cells()


def as_set(points, cells):
    return {frozenset(map(tuple, corners)) for corners in points[cells].tolist()}


def outer_faces(cells):
    faces = Counter(f for c in np.sort(cells).tolist() for f in combinations(c, len(c) - 1))
    assert max(faces.values()) <= 2
    return np.array([face for face, count in faces.items() if count == 1])


def area(points, faces):
    edges = points[faces[:, 1:]] - points[faces[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))).sum()


def shape(points, cells):
    return (volumes(points, cells) / diameters(points, cells) ** points.shape[1]).min()


def check_mesh(mesh, macro_mesh, part):
    points, cells = whole(mesh)
    assert len(np.unique(points, axis=0)) == len(points) == mesh.total_vertices
    assert volumes(points, cells).sum() == pytest.approx(
        volumes(macro_mesh.points, macro_mesh.cells).sum()
    )
    # A hanging node would leave inner faces with one cell.
    outer = outer_faces(cells)
    assert area(points, outer) == pytest.approx(
        area(macro_mesh.points, macro_mesh.boundary), rel=1e-12
    )
    fixed = outer[mesh.gather(mesh.on_dirichlet)[outer].all(1)]
    assert area(points, fixed) == pytest.approx(
        area(macro_mesh.points, macro_mesh.parts[part]), rel=1e-12
    )


def shuffled(mesh, seed):
    """Split the cells at random places, also inside trees. Ranks may be empty."""
    cuts = np.sort(np.random.default_rng(seed).integers(0, 8, mesh.comm.size - 1))
    return migrate(mesh, np.array([0, *cuts * mesh.total_cells // 7, mesh.total_cells]))


def coarsened(adaptor, mesh, marks_of):
    """The mesh that one rank would get, or None if that stays."""
    while change := adaptor.reunite(mesh, marks_of(mesh)):
        mesh = change.mesh
    change = adaptor.coarsen(mesh, marks_of(mesh))
    return change and change.mesh


def everywhere(mesh):
    return np.ones(len(mesh.cells), bool)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("dim", "name"), CASES)
def test_random_changes_keep_the_mesh_and_the_macro_space(dim, name, seed):
    macro_mesh, adaptor = unstructured(dim), make_adaptor(name, dim)
    mesh = macro(macro_mesh, PART[dim])
    nodal = np.random.default_rng(seed).normal(size=len(macro_mesh.points))
    values = nodal[mesh.partition.vertex_numbers]
    has_coarsened = False
    for turn, action in enumerate("rrmrcmrc" if dim < 3 else "rmrc"):
        if action == "m":
            change = shuffled(mesh, seed + turn)
        elif action == "r":
            marks = random_marks(mesh, 10 * seed + turn, 0.3 if dim < 3 else 0.05)
            change = adaptor.refine(mesh, marks)
            cut = change.mesh.level > change.cell_values(mesh.level)
            assert cut[change.cell_values(marks)].all()
        else:
            change = adaptor.coarsen(mesh, random_marks(mesh, turn, 0.97))
            has_coarsened |= change is not None
        if change is not None:
            mesh, values = change.mesh, change.vertex_values(values)
            check_mesh(mesh, macro_mesh, PART[dim])
    assert has_coarsened
    cell, weights = Oracle(macro_mesh.points, macro_mesh.cells).holder(mesh.gather(mesh.points))
    expected = (nodal[macro_mesh.cells[cell]] * weights).sum(1)
    assert mesh.gather(values) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("dim", "name"), CASES)
def test_prolongation_is_exact(dim, name):
    adaptor, mesh = make_adaptor(name, dim), macro(unstructured(dim))
    mesh = adaptor.refine(mesh, random_marks(mesh, 0, 0.3 / dim)).mesh
    values = np.sin(50 * mesh.points).sum(1)
    change = adaptor.refine(mesh, random_marks(mesh, 1, 0.3 / dim))
    fine = change.mesh
    points, cells = whole(mesh)
    cell, weights = Oracle(points, cells).holder(fine.gather(fine.points))
    expected = (mesh.gather(values)[cells[cell]] * weights).sum(1)
    assert fine.gather(change.vertex_values(values)) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bisect_gives_the_serial_mesh_and_can_undo_it(dim):
    adaptor, meshes = make_adaptor("bisect", dim), []
    for comm in MPI.COMM_SELF, WORLD:
        mesh = macro(macro_mesh := unstructured(dim, comm=comm))
        for turn in range(5 if dim < 3 else 3):
            mesh = adaptor.refine(mesh, random_marks(mesh, turn, 0.5 / dim**2)).mesh
            mesh = shuffled(mesh, turn).mesh
            marks_of = partial(random_marks, seed=turn + 10, share=0.7)
            mesh = coarsened(adaptor, mesh, marks_of) or mesh
        meshes.append(as_set(*whole(mesh)))
    assert meshes[0] == meshes[1]
    assert len(meshes[0]) > 1.5 * len(macro_mesh.cells)
    while coarser := coarsened(adaptor, mesh, everywhere):
        mesh = coarser
    assert as_set(*whole(mesh)) == as_set(macro_mesh.points, macro_mesh.cells)
    assert (mesh.on_dirichlet == mesh.partition.on_dirichlet[np.argsort(mesh.macro_vertices)]).all()


@pytest.mark.parametrize(("dim", "name"), CASES)
def test_shared_trees_change_as_on_one_rank(dim, name):
    """The ranks' borders part siblings, and with several merges their parents too."""
    adaptor = make_adaptor(name, dim)

    def marks_of(mesh):
        return 3 * random_marks(mesh, 0, 0.9)

    def meshes_on(comm):
        mesh = macro(box(dim, 1, comm=comm))
        for turn in range(8):
            for repeat in range(2):
                marks = random_marks(mesh, repeat, 0.4) | (mesh.level < 4)
                mesh = adaptor.refine(mesh, marks).mesh
            mesh = shuffled(mesh, turn).mesh
            mesh = coarsened(adaptor, mesh, marks_of) or mesh
            yield as_set(*whole(mesh))
            if mesh.total_cells > 500:
                break
        while coarser := coarsened(adaptor, mesh, everywhere):
            mesh = shuffled(coarser, coarser.total_cells).mesh
            yield as_set(*whole(mesh))

    assert list(meshes_on(WORLD)) == list(meshes_on(MPI.COMM_SELF))


@pytest.mark.parametrize("dim", [1, 2])
def test_plex_coarsens_back_to_the_macro_mesh(dim):
    adaptor, mesh = make_adaptor("plex", dim), macro(macro_mesh := unstructured(dim))
    for _ in range(2):
        mesh = adaptor.refine(mesh, np.ones(len(mesh.cells), bool)).mesh
    while change := adaptor.coarsen(mesh, np.ones(len(mesh.cells), bool)):
        mesh = change.mesh
    assert as_set(*whole(mesh)) == as_set(macro_mesh.points, macro_mesh.cells)


@pytest.mark.parametrize(("dim", "name"), [(2, "bisect"), (3, "bisect"), (2, "plex")])
def test_shapes_stay_bounded_under_deep_refinement(dim, name):
    adaptor, mesh = make_adaptor(name, dim), macro(macro_mesh := unstructured(dim))
    shapes = []
    for _ in range(6 * dim):
        near = np.linalg.norm(mesh.centroids() - 0.4, axis=1) < 0.8 * mesh.geometry.diameters
        mesh = adaptor.refine(mesh, near).mesh
        shapes.append(shape(*whole(mesh)))
    assert min(shapes) > shape(macro_mesh.points, macro_mesh.cells) / (3 if dim == 2 else 8)
    assert shapes[-1] > 0.8 * shapes[3 * dim]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bisect_merges_as_often_as_the_marks_allow(dim):
    adaptor = make_adaptor("bisect", dim)
    meshes = [macro(box(dim, 2))]
    for _ in range(4):
        meshes.append(adaptor.refine(meshes[-1], np.ones(len(meshes[-1].cells), bool)).mesh)
    finest = meshes[-1]
    for merges, expected in [(1, meshes[3]), (3, meshes[1]), (8, meshes[0])]:
        coarse = adaptor.coarsen(finest, np.full(len(finest.cells), merges)).mesh
        assert as_set(*whole(coarse)) == as_set(*whole(expected))


@pytest.mark.parametrize("merges", [1, 3])
@pytest.mark.parametrize(("dim", "name"), CASES)
def test_the_lost_part_of_a_function_is_integrated_exactly(dim, name, merges):
    """Against each macro function, the coarse function and the remainder add up to the fine one."""
    adaptor, fine = make_adaptor(name, dim), macro(unstructured(dim))
    for turn in range(3 if dim < 3 else 2):
        fine = adaptor.refine(fine, random_marks(fine, turn, 0.9 / dim**2)).mesh
    change = adaptor.coarsen(fine, merges * random_marks(fine, 5, 0.95))
    coarse, u = change.mesh, np.sin(40 * fine.points).sum(1)
    v = change.vertex_values(u)
    r = Remainder.after(change, fine, old=u, interpolant=v)
    test = np.cos(30 * fine.partition.points).sum(1)

    def product(mesh, first, second):
        return mesh.kernels.mass_times(mesh.geometry, first) @ second

    on_fine, on_coarse = (
        LocatedPoints.vertices(mesh).of_macro_function(test) for mesh in (fine, coarse)
    )
    corners = coarse.cells[r.cell]
    against = product(coarse, v, on_coarse) + (r.moments * on_coarse[corners]).sum()
    square = product(coarse, v, v) + 2 * (r.moments * v[corners]).sum() + r.square.sum()
    assert against == pytest.approx(product(fine, u, on_fine), abs=1e-12)
    assert square == pytest.approx(product(fine, u, u), abs=1e-12)


def test_balancing_evens_out_local_refinement():
    adaptor, mesh = make_adaptor("bisect", 2), macro(box(2, 12))
    for _ in range(4):
        mesh = adaptor.refine(mesh, mesh.centroids().sum(1) < 0.6).mesh
    before, change = as_set(*whole(mesh)), rebalance(mesh, np.ones(len(mesh.cells)), limit=1.2)
    assert (change is None) == (WORLD.size == 1)
    mesh = change.mesh if change else mesh
    assert max(WORLD.allgather(len(mesh.cells))) < 1.05 * mesh.total_cells / WORLD.size
    assert as_set(*whole(mesh)) == before
    assert rebalance(mesh, np.ones(len(mesh.cells)), limit=1.2) is None


@pytest.mark.skipif(PLEX_3D, reason="this PETSc can do it")
def test_plex_refuses_tetrahedra_where_petsc_would_crash():
    with pytest.raises(stvf.InputError, match="Use -stvf_adaptor bisect"):
        stvf.solve(stvf.Problem(box(3, 2)), adaptor="plex")
