"""The L² distance between a `Solution` and any field, on whatever meshes they live."""

import numpy as np
from mpi4py import MPI

from ..core.errors import InputError
from ..core.parallel import gather_to_all, total
from ..mesh.forest import Forest
from ..mesh.macro import Mesh
from ..mesh.uniform import bisected
from .fields import Field, FieldLike
from .fit import LinearFit
from .solution import Solution


def l2_distance(solution: Solution, other: FieldLike, *, t: float | None) -> float:
    """That over the mesh of `solution`. Collective on the ranks of each that is distributed."""
    comm = solution.comm or MPI.COMM_SELF
    solution = _whole(solution)
    if isinstance(other, Solution):
        other = _whole(other)
        _check_dimensions(solution, other)
    macro_mesh = Mesh(solution.points.copy(), solution.cells.copy(), comm, "the solution's mesh")
    field = Field(other, macro_mesh, name="the other field", variables=["t"])
    if field.variables and t is None:
        raise InputError("the other field depends on t. Give the time, as in distance(other, t=1)")

    mesh = bisected(Forest(macro_mesh, dirichlet_faces=macro_mesh.boundary[:0]), depth=0)
    fit = LinearFit.of(field.at(t or 0, macro_mesh), mesh)
    values = solution.values[mesh.partition.vertex_numbers]
    return total(comm, fit.squared_distances(mesh, values).sum())[0] ** 0.5


def l2_norm(field: FieldLike, mesh: Mesh) -> float:
    """That over a macro mesh. This sends no message, so it is the same on any number of ranks."""
    zero = Solution(mesh.points, mesh.cells, np.zeros(len(mesh.points)))
    return l2_distance(zero, field, t=None)


def _whole(solution: Solution) -> Solution:
    """The ranks' parts side by side. A vertex that they share appears once for each."""
    if solution.comm is None:
        return solution
    parts = gather_to_all(solution.comm, (solution.points, solution.cells, solution.values))
    points, cells, values = zip(*parts, strict=True)
    offsets = np.cumsum([0, *map(len, points[:-1])])
    shifted = [part + offset for part, offset in zip(cells, offsets, strict=True)]
    return Solution(
        np.concatenate(points), np.concatenate(shifted).astype(np.intc), np.concatenate(values)
    )


def _check_dimensions(solution: Solution, other: Solution) -> None:
    dim = solution.points.shape[1]
    other_dim = other.points.shape[1]
    if dim != other_dim:
        raise InputError(
            f"a solution in {dim}D has no distance to one in {other_dim}D. "
            "Give one on the same domain"
        )
