"""Newton's method through PETSc, for those who give options to SNES, KSP or PC.

The pixels are the vertices of a mesh, with the mass 1 lumped at each. A rim of massless vertices,
half a pixel further out, lets border pixels be smoothed like the rest.
"""

import math
from contextlib import ExitStack

import numpy as np
from mpi4py import MPI

from ..core.errors import InputError, SolverError
from ..core.limits import check_cells
from ..core.parallel import Comm, collective, reduce_in_place, total
from ..fem.space import Space
from ..fem.transfer import OldSolution
from ..mesh import structured
from ..mesh.forest import Forest
from ..mesh.local import LocalMesh
from ..mesh.macro import Mesh
from ..model.coefficients import Coefficients
from ..solver.equation import StepEquation
from ..solver.step import StepFailure, StepSolver
from ..solver.stopping import SolverTolerances
from .energy import Energy, Minimum, Report
from .slab import Slab

# Only the picture is wanted, so the flux may be as wrong as it likes. The steady state is one long
# step, so the solver must leave a far smaller share of that step's change than in a flow.
_TOLERANCES = SolverTolerances(update=0.01, flux=math.inf, contraction=1)
_USUAL_ITERATIONS = 8  # of a solve; for the progress bar
_NEARLY_DONE = 0.95
_SMALLEST_WEIGHT = 1e-12  # beside which the flow's changes are rounding

# In units of the weight. Regularisation rounds an edge off by about √ε on either side, and a
# smaller ε costs iterations. So √ε is a small share of the contrast, within these limits.
_EDGE_ROUNDING = 0.01
_SMALLEST_EPS = 1e-10
_LARGEST_EPS = 0.03
_CONTRAST = 2  # of the scaled values


class Newton:
    """A `Minimiser` for one channel, one weight, no holes and no spacing. It gives no bound.

    Inside it, values are in units of the weight. All calls are collective. Destroy it after use.
    """

    def __init__(self, comm: Comm, shape: tuple[int, ...], *, report: Report) -> None:
        self.slab = Slab(MPI.COMM_SELF, shape[0] if len(shape) > 1 else 1)
        self._mesh = _pixel_mesh(comm, shape)
        self._pixel_count = math.prod(shape)
        self._weight = 1.0
        self._eps = 1.0
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # X, and the dual variable
        # Each vertex's place in the flattened picture. The rim takes the nearest pixel.
        indices = self._mesh.points.T.astype(int) - 1
        self._pixels = np.ravel_multi_index(tuple(indices), shape, mode="clip")
        self._is_own_pixel = self._mesh.owned.copy()
        for coordinate in self._mesh.points.T:
            self._is_own_pixel &= coordinate % 1 == 0

        with ExitStack() as stack:
            self._space = Space(self._mesh, diagonal_mass=self._is_own_pixel.astype(float))
            stack.callback(self._space.destroy)
            self._solver = StepSolver(
                comm, dim=len(shape), scheme="newton", t_end=1, tolerances=_TOLERANCES
            )
            stack.callback(self._solver.destroy)
            self._solver.watch(
                lambda iteration: report(
                    min(iteration / _USUAL_ITERATIONS, _NEARLY_DONE),
                    f"Newton iteration {iteration}",
                )
            )
            self._cleanup = stack.pop_all()

    def destroy(self) -> None:
        self._cleanup.close()

    def restart(self, energy: Energy) -> None:
        """Forget the last picture: the next one's result must not depend on it."""
        self._weight = float(energy.weights)
        if self._weight < _SMALLEST_WEIGHT:
            raise InputError(
                "the weight is lost in rounding at these values. Raise it, or drop PETSc's options"
            )
        usual_eps = min(_LARGEST_EPS, (_EDGE_ROUNDING * _CONTRAST / self._weight) ** 2)
        self._eps = energy.eps / self._weight or max(usual_eps, _SMALLEST_EPS)
        self._last = None
        self._solver.detach()

    def solve(self, data: np.ndarray, *, share: float, tol: float | None) -> Minimum:
        """The minimiser is one implicit step of the length `share` from the data."""
        start = data.ravel()[self._pixels] / self._weight
        guess, dual = self._last or (start, np.zeros((len(self._mesh.cells), self._mesh.dim)))
        self._last = self._step(start, tau=share, guess=guess, dual=dual)
        u = np.zeros(self._pixel_count)
        u[self._pixels[self._is_own_pixel]] = self._last[0][self._is_own_pixel]
        reduce_in_place(self._mesh.comm, u)
        return Minimum(u=self._weight * u.reshape(data.shape), bound=math.nan)

    def _step(
        self, start: np.ndarray, *, tau: float, guess: np.ndarray, dual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve X - start = τ div(∇X / |∇X|_eps). Return X and Newton's dual variable."""
        zero = np.zeros_like(start)
        # The solver begins at the old solution, so the rest of `start` enters as noise.
        equation = StepEquation(
            coefficients=Coefficients(lam=0, eps=self._eps),
            old=OldSolution(self._space, guess),
            noise=start - guess,
            g=zero,
            tau=tau,
        )
        try:
            solution = self._solver.solve(equation, drift_rate=zero, dual=dual)
        except StepFailure as failure:
            raise SolverError(f"the solver failed: {failure}. Raise -stvf_eps") from None
        # The flux moves no mass, but an inexact solve does.
        lost_mass = total(self._mesh.comm, self._space.lumped @ (start - solution.x))[0]
        return solution.x + lost_mass / self._pixel_count, solution.dual


def _pixel_mesh(comm: Comm, shape: tuple[int, ...]) -> LocalMesh:
    """The pixels are at the whole numbers from 1 on. All of the boundary is Neumann."""
    with collective(comm):
        boxes = math.prod(length + 1 for length in shape)
        check_cells(math.factorial(len(shape)) * boxes, comm.size, f"a picture of shape {shape}")
    points, cells = structured.grid(tuple(length + 2 for length in shape))
    macro_mesh = Mesh(points.clip(0.5, np.add(shape, 0.5)), cells, comm, "the picture")
    forest = Forest(macro_mesh, dirichlet_faces=macro_mesh.boundary[:0])
    return LocalMesh.macro(forest.even_partition())
