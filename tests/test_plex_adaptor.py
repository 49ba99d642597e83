"""The plex adaptor's patches, and its coarsening."""

import numpy as np
import pytest
from helpers import PLEX_3D, box, unstructured
from mpi4py import MPI
from test_adaptors import (
    PART,
    as_set,
    check_mesh,
    coarsened,
    macro,
    random_marks,
    shape,
    shuffled,
    whole,
)

from stvf_petsc.mesh import longest_edges, sbr
from stvf_petsc.mesh.sbr import PlexAdaptor

pytestmark = pytest.mark.parallel

DIMENSIONS = [1, 2, 3] if PLEX_3D else [1, 2]


def small_mesh(dim, **how):
    """Its cells have edges of the same length, but are not all alike."""
    mesh = box(dim, {1: 17, 2: 3, 3: 2}[dim], **how)
    skewed = mesh.points + 0.5 * np.roll(mesh.points, 1, axis=1) * (mesh.points[:, :1] > 0.4)
    return type(mesh).from_arrays(skewed, mesh.cells, mesh.parts, comm=mesh.comm)


def refined(mesh, *, rounds):
    for turn in range(rounds):
        mesh = PlexAdaptor(mesh.dim).refine(mesh, random_marks(mesh, turn, 0.6 / mesh.dim)).mesh
    return mesh


@pytest.mark.parametrize("dim", DIMENSIONS)
def test_patches_and_ranks_cut_the_edges_that_one_call_on_the_whole_mesh_cuts(dim, monkeypatch):
    monkeypatch.setattr(sbr, "_PATCH_SIZE", 20)
    serial = refined(macro(small_mesh(dim, comm=MPI.COMM_SELF)), rounds=2)
    marked = random_marks(serial, 2, 0.6 / dim)
    longest = longest_edges.LongestEdges(serial)
    cells = serial.cells
    if dim == 2:
        cells = np.take_along_axis(cells, (longest.places[:, None] + [1, 2, 0]) % 3, axis=1)
    with sbr.temporary_options(sbr._SBR_OPTIONS):
        corners = sbr._adapted(serial.points, cells, serial.edges.vertices[longest.of_cell[marked]])

    points, cells = whole(refined(macro(small_mesh(dim)), rounds=3))
    assert len(cells) == len(corners)
    assert np.array_equal(np.unique(points, axis=0), np.unique(corners.reshape(-1, dim), axis=0))


def test_the_mesh_conforms_if_petsc_finds_other_edges_longest(monkeypatch):
    exact = longest_edges.edge_priorities
    monkeypatch.setattr(longest_edges, "edge_priorities", lambda x, ends: exact(x * [1, 1.2], ends))
    macro_mesh = unstructured(2)
    mesh = macro(macro_mesh, PART[2])
    change = PlexAdaptor(2).refine(mesh, random_marks(mesh, 0, 0.02))
    check_mesh(change.mesh, macro_mesh, PART[2])


@pytest.mark.parametrize("dim", DIMENSIONS)
def test_any_sequence_of_changes_keeps_the_shapes_and_can_be_undone(dim):
    adaptor = PlexAdaptor(dim)
    macro_mesh = small_mesh(dim)
    mesh = macro(macro_mesh, "left")
    for turn in range(6):
        mesh = adaptor.refine(mesh, random_marks(mesh, turn, 0.6 / dim**2)).mesh
        mesh = shuffled(mesh, turn).mesh
        if change := adaptor.coarsen(mesh, 2 * random_marks(mesh, turn + 10, 0.8)):
            mesh = change.mesh
    check_mesh(mesh, macro_mesh, "left")
    assert shape(*whole(mesh)) > shape(macro_mesh.points, macro_mesh.cells) / 2**dim

    mesh = coarsened(adaptor, mesh, lambda mesh: np.full(len(mesh.cells), 100))
    assert as_set(*whole(mesh)) == as_set(macro_mesh.points, macro_mesh.cells)
    check_mesh(mesh, macro_mesh, "left")
