"""The iterations of a step on one rank, as SNES takes them by default, but without its overhead."""

import math

import numpy as np

from .direct import LineMatrix
from .equation import NonlinearSystem
from .factored import FactoredMatrix
from .outcome import Reason, failure
from .stopping import StoppingTest
from .unassembled import UnassembledMatrix

_NOT_A_NUMBER = -4  # the reason's name differs between PETSc's versions


class PlainIteration:
    """It calls the same kernels in the same order, so it gets the same result to the last bit."""

    def __init__(
        self,
        system: NonlinearSystem,
        matrix: UnassembledMatrix | FactoredMatrix | LineMatrix,
        test: StoppingTest,
        *,
        most_iterations: int,
    ) -> None:
        self._system = system
        self._matrix = matrix
        self._test = test
        self._most_iterations = most_iterations
        self._update = np.empty_like(system.iterate.x)

    def converge(self) -> tuple[int, int]:
        """Iterate from the system's iterate. Return the nonlinear and the linear iterations."""
        iterate = self._system.iterate
        matrix = self._matrix
        test = self._test
        iteration = 0
        linear_iterations = 0
        linear_reason = 0
        while True:
            iterate.evaluate()
            squared_norm = iterate.squares.item(-1)
            if not math.isfinite(squared_norm):
                reason = _NOT_A_NUMBER
                break
            if test.reason(iteration, squared_norm):
                return iteration, linear_iterations
            if iteration == self._most_iterations:
                reason = Reason.DIVERGED_MAX_IT
                break

            self._system.linearise()
            matrix.refresh()
            linear_reason = matrix.solve(iterate.residual, self._update, test.linear)
            if linear_reason < 0:
                reason = Reason.DIVERGED_LINEAR_SOLVE
                break
            iterate.subtract(self._update)
            iteration += 1
            linear_iterations += matrix.iterations
        raise failure(reason, linear_reason=linear_reason, iterations=iteration)
