"""Properties of both adaptors under random marks."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from helpers import PLEX_3D, box, unstructured, volumes
from mpi4py import MPI
from oracle import Oracle, diameters

import stvf_petsc as stvf
from stvf_petsc.fem.sites import Sites
from stvf_petsc.fem.transfer import Remainder
from stvf_petsc.mesh.adaptor import make_adaptor
from stvf_petsc.mesh.balance import migrate, rebalance
from stvf_petsc.mesh.forest import Forest, Partition
from stvf_petsc.mesh.leaves import Leaves

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
CASES = [(1, "bisect"), (2, "bisect"), (3, "bisect"), (1, "plex"), (2, "plex")]
CASES += [(3, "plex")] * PLEX_3D
PART = {1: "left", 2: "hole", 3: "top"}


def macro(mesh, dirichlet=None):
    faces = mesh.boundary if dirichlet is None else mesh.parts[dirichlet]
    return Leaves.macro(Forest(mesh, faces).even_partition())


def random_marks(leaves, seed, share):
    """Marks that depend on the cell's position alone."""
    direction = np.random.default_rng(seed).normal(size=leaves.dim)
    return (1e4 * leaves.centroids() @ direction) % 1 < share


def whole(leaves):
    return leaves.gathered(leaves.points), leaves.gathered_cells()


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


def check_mesh(leaves, mesh, part):
    points, cells = whole(leaves)
    assert len(np.unique(points, axis=0)) == len(points) == leaves.totals[0]
    assert volumes(points, cells).sum() == pytest.approx(volumes(mesh.points, mesh.cells).sum())
    # A hanging node would leave inner faces with one cell.
    outer = outer_faces(cells)
    assert area(points, outer) == pytest.approx(area(mesh.points, mesh.boundary), rel=1e-12)
    fixed = outer[leaves.gathered(leaves.fixed)[outer].all(1)]
    assert area(points, fixed) == pytest.approx(area(mesh.points, mesh.parts[part]), rel=1e-12)


def shuffled(leaves, seed):
    """Move the trees to a random partition, in which ranks may be empty."""
    size, forest = leaves.comm.size, leaves.partition.forest
    cuts = np.sort(np.random.default_rng(seed).integers(0, 4, size - 1)) * len(forest.order) // 3
    return migrate(leaves, Partition(forest, np.array([0, *cuts, len(forest.order)])))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("dim", "name"), CASES)
def test_random_changes_keep_the_mesh_and_the_macro_space(dim, name, seed):
    mesh, adaptor = unstructured(dim), make_adaptor(name, dim)
    leaves = macro(mesh, PART[dim])
    nodal = np.random.default_rng(seed).normal(size=len(mesh.points))
    values, coarsened = nodal[leaves.partition.numbers], False
    for turn, action in enumerate("rrmrcmrc" if dim < 3 else "rmrc"):
        if action == "m":
            change = shuffled(leaves, seed + turn)
        elif action == "r":
            marks = random_marks(leaves, 10 * seed + turn, 0.3 if dim < 3 else 0.05)
            change = adaptor.refine(leaves, marks)
            cut = change.leaves.level > change.cell_values(leaves.level)
            assert cut[change.cell_values(marks)].all()
        else:
            change = adaptor.coarsen(leaves, random_marks(leaves, turn, 0.97))
            coarsened |= change is not None
        if change is not None:
            leaves, values = change.leaves, change.vertex_values(values)
            check_mesh(leaves, mesh, PART[dim])
    assert coarsened
    cell, weights = Oracle(mesh.points, mesh.cells).holder(leaves.gathered(leaves.points))
    expected = (nodal[mesh.cells[cell]] * weights).sum(1)
    assert leaves.gathered(values) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("dim", "name"), CASES)
def test_prolongation_is_exact(dim, name):
    adaptor, leaves = make_adaptor(name, dim), macro(unstructured(dim))
    leaves = adaptor.refine(leaves, random_marks(leaves, 0, 0.3 / dim)).leaves
    values = np.sin(50 * leaves.points).sum(1)
    change = adaptor.refine(leaves, random_marks(leaves, 1, 0.3 / dim))
    fine = change.leaves
    points, cells = whole(leaves)
    cell, weights = Oracle(points, cells).holder(fine.gathered(fine.points))
    expected = (leaves.gathered(values)[cells[cell]] * weights).sum(1)
    assert fine.gathered(change.vertex_values(values)) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_bisect_gives_the_serial_mesh_and_can_undo_it(dim):
    adaptor, meshes = make_adaptor("bisect", dim), []
    for comm in MPI.COMM_SELF, WORLD:
        leaves = macro(mesh := unstructured(dim, comm=comm))
        for turn in range(5 if dim < 3 else 3):
            leaves = adaptor.refine(leaves, random_marks(leaves, turn, 0.5 / dim**2)).leaves
            leaves = shuffled(leaves, turn).leaves
            if change := adaptor.coarsen(leaves, random_marks(leaves, turn + 10, 0.7)):
                leaves = change.leaves
        meshes.append(as_set(*whole(leaves)))
    assert meshes[0] == meshes[1]
    assert len(meshes[0]) > 1.5 * len(mesh.cells)
    while change := adaptor.coarsen(leaves, np.ones(len(leaves.cells), bool)):
        leaves = change.leaves
    assert as_set(*whole(leaves)) == as_set(mesh.points, mesh.cells)
    assert (leaves.fixed == leaves.partition.fixed[np.argsort(leaves.macro_vertices)]).all()


@pytest.mark.parametrize("dim", [1, 2])
def test_plex_coarsens_back_to_the_macro_mesh(dim):
    adaptor, leaves = make_adaptor("plex", dim), macro(mesh := unstructured(dim))
    for _ in range(2):
        leaves = adaptor.refine(leaves, np.ones(len(leaves.cells), bool)).leaves
    while change := adaptor.coarsen(leaves, np.ones(len(leaves.cells), bool)):
        leaves = change.leaves
    assert as_set(*whole(leaves)) == as_set(mesh.points, mesh.cells)


@pytest.mark.parametrize(("dim", "name"), [(2, "bisect"), (3, "bisect"), (2, "plex")])
def test_shapes_stay_bounded_under_deep_refinement(dim, name):
    adaptor, leaves = make_adaptor(name, dim), macro(mesh := unstructured(dim))
    shapes = []
    for _ in range(6 * dim):
        near = np.linalg.norm(leaves.centroids() - 0.4, axis=1) < 0.8 * leaves.geometry.diameters
        leaves = adaptor.refine(leaves, near).leaves
        shapes.append(shape(*whole(leaves)))
    assert min(shapes) > shape(mesh.points, mesh.cells) / (3 if dim == 2 else 8)
    assert shapes[-1] > 0.8 * shapes[3 * dim]


@pytest.mark.parametrize(("dim", "name"), CASES)
def test_the_lost_part_of_a_function_is_integrated_exactly(dim, name):
    """Against each macro function, the coarse function and the remainder add up to the fine one."""
    adaptor, fine = make_adaptor(name, dim), macro(unstructured(dim))
    for turn in range(3 if dim < 3 else 2):
        fine = adaptor.refine(fine, random_marks(fine, turn, 0.9 / dim**2)).leaves
    change = adaptor.coarsen(fine, random_marks(fine, 5, 0.95))
    coarse, u = change.leaves, np.sin(40 * fine.points).sum(1)
    v = change.vertex_values(u)
    r = Remainder.after(change, fine, u, v)
    test = np.cos(30 * fine.partition.points).sum(1)

    def product(leaves, first, second):
        return leaves.kernels.mass_times(leaves.geometry, first) @ second

    on_fine, on_coarse = (Sites.vertices(mesh).of_macro_function(test) for mesh in (fine, coarse))
    corners = coarse.cells[r.cell]
    against = product(coarse, v, on_coarse) + (r.moments * on_coarse[corners]).sum()
    square = product(coarse, v, v) + 2 * (r.moments * v[corners]).sum() + r.square.sum()
    assert against == pytest.approx(product(fine, u, on_fine), abs=1e-12)
    assert square == pytest.approx(product(fine, u, u), abs=1e-12)


def test_balancing_evens_out_local_refinement():
    adaptor, leaves = make_adaptor("bisect", 2), macro(box(2, 12))
    for _ in range(4):
        leaves = adaptor.refine(leaves, leaves.centroids().sum(1) < 0.6).leaves
    before, change = as_set(*whole(leaves)), rebalance(leaves, np.ones(len(leaves.cells)), 1.2)
    assert (change is None) == (WORLD.size == 1)
    leaves = change.leaves if change else leaves
    assert max(WORLD.allgather(len(leaves.cells))) < 1.05 * leaves.totals[1] / WORLD.size
    assert as_set(*whole(leaves)) == before
    assert rebalance(leaves, np.ones(len(leaves.cells)), 1.2) is None


@pytest.mark.skipif(PLEX_3D, reason="this PETSc can do it")
def test_plex_refuses_tetrahedra_where_petsc_would_crash():
    with pytest.raises(stvf.InputError, match="Use -stvf_adaptor bisect"):
        stvf.solve(stvf.Problem(box(3, 2)), adaptor="plex")
