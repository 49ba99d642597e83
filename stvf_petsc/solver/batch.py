"""Newton's method for four paths at once, each in one lane of the processor's vectors."""

import math

from ..fem.space import Space
from .equation import NonlinearSystem
from .factored import FactoredMatrix, FactorLayout
from .stopping import SolverTolerances, StoppingTest

BATCH_SIZE = 4


class BatchSolver:
    """Each path iterates as SNES would with exact solves. No path's result depends on another.

    The system's arrays have the values of the four paths side by side.
    """

    def __init__(
        self,
        space: Space,
        layout: FactorLayout,
        *,
        tolerances: SolverTolerances,
        t_end: float,
        most_iterations: int,
    ) -> None:
        self.system = NonlinearSystem(space, scheme="newton", paths=BATCH_SIZE)
        self._matrix = FactoredMatrix(space, self.system.entries, layout)
        self._test = StoppingTest(self.system, tolerances, t_end=t_end)
        self._most_iterations = most_iterations
        self._update = space.mesh.kernels.aligned_zeros(len(self.system.iterate.x))

    def step(self, tau: float, paths: list[int]) -> dict[int, tuple[int, float]]:
        """Solve for these paths with the system's bound arrays.

        Return the iterations and the squared error of the flux, for each path that converges.
        """
        system = self.system
        iterate = system.iterate
        has_converged = self._test.newton_has_converged
        system.begin(tau)
        self._test.begin(tau)
        converged = {}
        iteration = 0
        while True:
            iterate.evaluate()
            all_squares = iterate.squares.tolist()
            iterating = []
            for path in paths:
                *squares, residual = all_squares[path::BATCH_SIZE]
                if not math.isfinite(residual):
                    continue
                if residual == 0 or (iteration > 0 and has_converged(iteration, squares)):
                    converged[path] = (iteration, squares[-1])
                    iterate.is_iterating[path] = 0
                else:
                    iterating.append(path)
            paths = iterating
            if not paths or iteration == self._most_iterations:
                return converged

            system.linearise()
            self._matrix.refresh()
            self._matrix.solve(iterate.residual, self._update)
            iterate.subtract(self._update)
            iteration += 1
