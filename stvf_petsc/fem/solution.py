"""A computed function that outlives the run."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from ..core.errors import InputError
from ..core.plotting import figure_of

if TYPE_CHECKING:  # `stvf plot` reads solutions without starting MPI
    from ..core.parallel import Comm

# The value at a point that is in none of a rank's cells. It loses the maximum over ranks.
_NOT_FOUND = -np.inf


class OutsideError(InputError):
    """A point at which a `Solution` is evaluated lies outside its mesh."""

    def __init__(self, point: list[float]) -> None:
        super().__init__(point)  # pickle makes a copy by calling the class with these arguments
        self.point = point

    def __str__(self) -> str:
        return f"the point {self.point} is outside the mesh. Pass outside=np.nan to allow that"


class Solution:
    """A continuous function that is linear on each cell of a mesh: a P1 function.

    Results and monitors give their fields in this form. Call it to evaluate it at any points. It
    can also be the `x0` or the `g` of another problem, on another mesh.

    Parameters
    ----------
    points : ndarray of shape (n, d)
        The coordinates of the vertices, as C-contiguous float64.
    cells : ndarray of shape (m, d + 1)
        The vertex numbers of each cell, from 0, as C-contiguous `np.intc`.
    values : ndarray of shape (n,)
        The value at each vertex, as C-contiguous float64.
    comm : mpi4py.MPI.Comm, default None
        The ranks over which the function is spread, each with the arrays of its own part. None
        says that the arrays hold the whole function.

    Attributes
    ----------
    points, cells, values : ndarray
        The arrays that were given, and not copies.
    comm : mpi4py.MPI.Comm or None
        As given.

    Examples
    --------
    >>> mesh = stvf.Mesh.interval(2)
    >>> hat = stvf.Solution(mesh.points, mesh.cells, np.array([0.0, 1.0, 0.0]))
    >>> hat
    <Solution: 3 vertices, 2 cells>
    >>> hat([0.25, 0.5]).tolist()
    [0.5, 1.0]
    """

    def __init__(
        self, points: np.ndarray, cells: np.ndarray, values: np.ndarray, comm: "Comm | None" = None
    ) -> None:
        self.points = points
        self.cells = cells
        self.values = values
        self.comm = comm

    def __repr__(self) -> str:
        return f"<Solution: {len(self.points)} vertices, {len(self.cells)} cells>"

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the kernels' objects, which are built again when they are needed."""
        state = vars(self).copy()
        state.pop("_geometry", None)
        state.pop("_locator", None)
        return state

    def __call__(self, points: ArrayLike, outside: float | None = None) -> np.ndarray:
        """Evaluate the function. With a `comm` this is collective, with the same points on all.

        Parameters
        ----------
        points : array_like of shape (n, d)
            Where to evaluate it. One point may have the shape (d,). In 1D, a number or a flat
            list of numbers will do.
        outside : float, default None
            The value for points outside the mesh, such as `np.nan`. None makes them an error.

        Returns
        -------
        ndarray of shape (n,)
            The value at each point, on every rank.

        Raises
        ------
        InputError
            If the points have the wrong shape, or if one lies outside and `outside` is None.

        Examples
        --------
        >>> mesh = stvf.Mesh.square(2)
        >>> height = stvf.Solution(mesh.points, mesh.cells, mesh.points[:, 1].copy())
        >>> height([[0.5, 0.25], [3, 3]], outside=np.nan).tolist()
        [0.25, nan]
        """
        points = _as_rows(points, dim=self.points.shape[1])
        values = self._local_values(points)
        if self.comm is not None:
            from mpi4py import MPI

            self.comm.Allreduce(MPI.IN_PLACE, values, op=MPI.MAX)
        missed = values == _NOT_FOUND
        if missed.any():
            if outside is None:
                raise OutsideError(points[missed.argmax()].tolist())
            values[missed] = outside
        return values

    def plot(self, title: str = "") -> Any:
        """Draw this rank's values and mesh. In 3D, they are drawn on the middle plane.

        Parameters
        ----------
        title : str, default ""
            The title of the figure.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that a notebook shows, and that `savefig` writes to a file.

        Examples
        --------
        >>> mesh = stvf.Mesh.interval(2)
        >>> hat = stvf.Solution(mesh.points, mesh.cells, np.array([0.0, 1.0, 0.0]))
        >>> figure = hat.plot(title="A hat function")
        """
        return figure_of(self, title=title)

    def _local_values(self, points: np.ndarray) -> np.ndarray:
        """The values at those points that lie in this rank's cells, and `_NOT_FOUND` elsewhere."""
        cells = self._locator.locate(points)
        found = cells >= 0
        values = np.full(len(points), _NOT_FOUND)
        evaluate = kernels.for_dimension(self.points.shape[1]).evaluate
        values[found] = evaluate(self._geometry, self.values, cells[found], points[found])
        return values

    @cached_property
    def _geometry(self) -> kernels.Geometry:
        return kernels.for_dimension(self.points.shape[1]).Geometry(self.points, self.cells)

    @cached_property
    def _locator(self) -> kernels.Locator:
        return kernels.for_dimension(self.points.shape[1]).Locator(self._geometry)


def overlaps_with(solution: Solution, geometry: kernels.Geometry) -> np.ndarray:
    """Pairs of a cell of `geometry` and one of this rank's part of `solution` that may overlap."""
    return solution._locator.overlaps(geometry)


def _as_rows(given: ArrayLike, dim: int) -> np.ndarray:
    """A user's points as an array with one point in each row."""
    points = np.array(given, float, order="C")
    if dim == 1 and points.ndim < 2:
        return points.reshape(-1, 1)
    points = np.atleast_2d(points)
    if points.shape[1:] != (dim,):
        raise InputError(f"the points have shape {points.shape}; give an array of shape (n, {dim})")
    return points
