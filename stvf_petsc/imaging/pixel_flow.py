"""The flow on a mesh whose vertices are the pixels, with the mass 1 lumped at each.

A rim of massless vertices, half a pixel further out, lets border pixels be smoothed like the rest.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack

import numpy as np

from ..core.errors import SolverError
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

# Only the picture is wanted, so the flux may be as wrong as it likes. The steady state is one long
# step, so the solver must leave a far smaller share of that step's change than in a flow.
_TOLERANCES = SolverTolerances(update=0.01, flux=math.inf, contraction=1)


class PixelFlow:
    """Times and values are in units of the weight, so that λ = 1.

    Functions are arrays over this rank's vertices. All calls are collective. Destroy it after use.
    """

    def __init__(
        self, comm: Comm, shape: tuple[int, ...], *, on_iteration: Callable[[int], object]
    ) -> None:
        self._mesh = _pixel_mesh(comm, shape)
        self._pixel_count = math.prod(shape)
        self._eps = 1.0
        # Each vertex's place in the flattened picture. The rim takes the nearest pixel.
        indices = self._mesh.points.T.astype(int) - 1
        self.pixels = np.ravel_multi_index(tuple(indices), shape, mode="clip")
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
            self._solver.watch(on_iteration)
            self._cleanup = stack.pop_all()

    def destroy(self) -> None:
        self._cleanup.close()

    def restart(self, *, eps: float) -> None:
        """Forget the last picture: the next one's result must not depend on it."""
        self._eps = eps
        self._solver.detach()

    def steady_state(self, g: np.ndarray) -> np.ndarray:
        """X - g = div(∇X / |∇X|_eps), which is one implicit step of length 1 from g."""
        x, _ = self._step(g, tau=1.0, guess=g, dual=self._zero_dual())
        return x

    def path(
        self, x: np.ndarray, *, g: np.ndarray, tau: float, noises: Iterable[np.ndarray | float]
    ) -> np.ndarray:
        """Take one step from `x` for each of the noises."""
        dual = self._zero_dual()
        for noise in noises:
            # The pull towards g only changes the start of a step, and its length.
            start = (x + noise + tau * g) / (1 + tau)
            x, dual = self._step(start, tau=tau / (1 + tau), guess=x, dual=dual)
        return x

    def gather(self, function: np.ndarray) -> np.ndarray:
        """The flattened picture, on every rank."""
        picture = np.zeros(self._pixel_count)
        picture[self.pixels[self._is_own_pixel]] = function[self._is_own_pixel]
        reduce_in_place(self._mesh.comm, picture)
        return picture

    def _zero_dual(self) -> np.ndarray:
        return np.zeros((len(self._mesh.cells), self._mesh.dim))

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
