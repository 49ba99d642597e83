"""Uniform refinements of a macro mesh."""

import numpy as np
from mpi4py import MPI

from ..core.limits import check_cells
from ..kernels import graph
from .bisect import BisectAdaptor
from .entities import corner_sets
from .forest import Forest
from .local import LocalMesh
from .macro import Mesh
from .parts import MacroParts


def bisected(forest: Forest, depth: int) -> LocalMesh:
    """The macro mesh with every cell bisected `depth` times. Collective."""
    mesh = LocalMesh.macro(forest.even_partition())
    while depth > 0 and (change := BisectAdaptor().refine(mesh, mesh.level < depth)):
        mesh = change.mesh
    return mesh


def whole_bisected(macro_mesh: Mesh, depth: int) -> LocalMesh:
    """The same, whole on this rank, and with no Dirichlet boundary. This is not collective."""
    forest = Forest(macro_mesh.on(MPI.COMM_SELF), dirichlet_faces=macro_mesh.boundary[:0])
    return bisected(forest, depth)


def refined_cell_count(macro_mesh: Mesh, halvings: int) -> int:
    """The number of cells once their width has been halved so many times."""
    return len(macro_mesh.cells) * 2 ** (macro_mesh.dim * halvings)


def refined_macro_mesh(macro_mesh: Mesh, halvings: int) -> Mesh:
    """For `Mesh.refined`. This is not collective."""
    name = f"{macro_mesh.name} at 1/{2**halvings} of its width"
    check_cells(refined_cell_count(macro_mesh, halvings), macro_mesh.comm.size, name)
    fine = whole_bisected(macro_mesh, macro_mesh.dim * halvings)

    # The old points keep their numbers, also those that no cell uses.
    old_keys = graph.macro_keys(np.arange(len(macro_mesh.points), dtype=np.intc))
    numbers = graph.places_of_keys(fine.keys, old_keys).astype(np.intc)
    is_new = numbers < 0
    numbers[is_new] = len(old_keys) + np.arange(is_new.sum())
    points = np.concatenate([macro_mesh.points, fine.points[is_new]])
    cells = numbers[fine.cells]

    corners_of_face = corner_sets(macro_mesh.dim + 1, macro_mesh.dim)
    parts = {}
    for part, places in MacroParts.of(macro_mesh).inherited_by(points, cells).items():
        holders, opposite_corners = places.T
        faces = np.take_along_axis(cells[holders], corners_of_face[opposite_corners], axis=1)
        parts[part] = np.sort(faces)
    return Mesh(points, cells, macro_mesh.comm, name, parts=parts)
