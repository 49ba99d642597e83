"""The Dirichlet rows."""

import numpy as np

from ..mesh.local import LocalMesh


class DirichletCondition:
    """X is given at the `vertices` of the Dirichlet faces of one mesh.

    Those vertices keep their rows in the linear system, with a diagonal entry and no residual.
    """

    def __init__(self, mesh: LocalMesh) -> None:
        self.vertices = np.flatnonzero(mesh.on_dirichlet)

    def impose(self, function: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """Give a function these boundary values, or else zero, in place."""
        function[self.vertices] = 0 if values is None else values
        return function

    def clear_rows(self, moments: np.ndarray) -> np.ndarray:
        """Zero the entries whose basis functions are not test functions, in place."""
        moments[self.vertices] = 0
        return moments
