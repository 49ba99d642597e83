"""The mesh on which the solutions of all samples are compared."""

from ..core.errors import InputError
from ..driver.settings import Settings
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh
from ..mesh.uniform import whole_bisected

# Every rank holds this mesh whole, and every sample is evaluated at all its vertices.
_MOST_CELLS = 50_000_000
_MOST_CELLS_BY_DEFAULT = 1_000_000


def common_mesh(macro_mesh: Mesh, settings: Settings, *, depth: int | None) -> LocalMesh:
    """The macro mesh with every cell bisected `depth` times, whole on this rank.

    The default is the mesh that the paths start on. If they adapt it, its width is halved.
    """
    macro_cells = len(macro_mesh.cells)
    if depth is None:
        depth = macro_mesh.dim * settings.refine
        adapts = settings.adapts_space or settings.tol_data is not None
        if adapts and macro_cells * 2 ** (depth + macro_mesh.dim) <= _MOST_CELLS_BY_DEFAULT:
            depth += macro_mesh.dim
    if depth > 0 and macro_cells * 2**depth > _MOST_CELLS:
        raise InputError(
            f"-stvf_common_depth {depth} gives more than {_MOST_CELLS} cells. Choose a lower one"
        )
    return whole_bisected(macro_mesh, depth)
