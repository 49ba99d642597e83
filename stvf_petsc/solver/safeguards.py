"""What keeps Newton's method fast in 1D, where cells can be far smaller than in 2D or 3D."""

from ..mesh.local import LocalMesh

# Up to this many cells, a plateau that grows by one cell an iteration is soon done. The dual is
# then left free, which saves about one iteration in four.
_FEW_CELLS = 64
# The same for a mesh that is not refined, where no front has to cross many tiny cells. There, a
# free dual saves up to half of the iterations, and the worst steps took 34.
_FEW_MACRO_CELLS = 400
# A step starts from this share of the last step's dual. With more, a plateau's edge takes more
# iterations to find its new place. With less, steps in which little moves take more.
KEPT_DUAL = 0.9
# An iteration moves the dual by at most this share of its way to 1 or -1. With 0.7, noisy flows on
# fine meshes took up to 80 iterations, and with this share 30. Smaller shares slow the last ones.
DUAL_STEP = 0.5
# ε h is at least this share of the largest |X|, which is about 200 times the rounding error of X.
# With less, the flux on a plateau is rounding noise. More would raise the energy needlessly.
RESOLVED_RISE = 2**-45


def holds_dual_back(mesh: LocalMesh) -> bool:
    """Whether Newton's dual is to stay away from 1 and -1, as in an interior point method.

    Where the dual is 1, the Jacobian does not couple a cell's two ends. A plateau could then grow
    into a slope by only one cell in each iteration.
    """
    is_refined = mesh.total_cells > len(mesh.macro_mesh.cells)
    return mesh.dim == 1 and mesh.total_cells > (_FEW_CELLS if is_refined else _FEW_MACRO_CELLS)
