"""A computed function that outlives the run."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import kernels
from ..core import startup
from ..core.errors import InputError
from ..core.plotting import figure_of
from ..mesh.parts import MacroParts
from ..mesh.writing import meshio_mesh, vtk_cells
from .grid import grid_shape, pixel_centres

if TYPE_CHECKING:  # `stvf plot` reads solutions without starting MPI
    from ..core.parallel import Comm
    from ..mesh.macro import Mesh

# The value at a point that is in none of a rank's cells. It loses the maximum over ranks.
_NOT_FOUND = -np.inf
# So many pixels are evaluated at a time. More would need more memory, and fewer more calls.
_PIXELS_AT_ONCE = 2**18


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

    # What only the solver knows, and `to_plex` needs.
    _parts: MacroParts | None = None
    _vertex_keys: np.ndarray | None = None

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

            from ..core.parallel import reduce_in_place

            reduce_in_place(self.comm, values, op=MPI.MAX)
        missed = values == _NOT_FOUND
        if missed.any():
            if outside is None:
                raise OutsideError(points[missed.argmax()].tolist())
            values[missed] = outside
        return values

    def distance(self, other: Any, *, t: float | None = None) -> float:
        """The L² distance to another solution, or to any field, over this function's mesh.

        The meshes need not be nested. If either function has a `comm`, this is collective, and
        gathers it on each rank. In a monitor, `State.distance` does without that.

        Parameters
        ----------
        other : Solution or field
            Any kind of field that `Problem` takes. It must have values on all of this mesh.
        t : float, optional
            The time, if the field depends on t.

        Returns
        -------
        float
            The same on all ranks.

        Raises
        ------
        InputError
            If the field cannot be read, is not finite, or does not cover the mesh.

        Examples
        --------
        >>> coarse, fine = stvf.Mesh.interval(2), stvf.Mesh.interval(3)
        >>> hat = stvf.Solution(coarse.points, coarse.cells, np.array([0.0, 1.0, 0.0]))
        >>> roof = stvf.Solution(fine.points, fine.cells, np.array([0.0, 2.0, 2.0, 0.0]) / 3)
        >>> print(f"{hat.distance(roof):.6f} {hat.distance('1 - abs(2*x - 1) + t', t=2):.6f}")
        0.111111 2.000000
        """
        startup.start()
        from .distance import l2_distance

        return l2_distance(self, other, t=t)

    def on_grid(self, shape: int | Sequence[int], outside: float = np.nan) -> np.ndarray:
        """Sample the function at the centres of pixels that fill its mesh's bounding box.

        The array is laid out as a picture that is given as data: its axes are (x), (y, x) or
        (z, y, x), and its first row is at the top. With a `comm` this is collective.

        Parameters
        ----------
        shape : int or sequence of int
            The shape of the array. One number gives so many pixels along the longest side, and
            keeps the box's proportions.
        outside : float, default nan
            The value of the pixels whose centres lie outside the mesh.

        Returns
        -------
        ndarray
            The values, on every rank.

        Raises
        ------
        InputError
            If the shape does not suit the mesh's dimension, or is too large.

        Examples
        --------
        >>> mesh = stvf.Mesh.square(2)
        >>> height = stvf.Solution(mesh.points, mesh.cells, mesh.points[:, 1].copy())
        >>> height.on_grid((2, 3)).round(6).tolist()
        [[0.75, 0.75, 0.75], [0.25, 0.25, 0.25]]
        """
        return sample_on_grid(self, shape, lambda points: self(points, outside=outside))

    def to_meshio(self, name: str = "X") -> Any:
        """Copy this rank's mesh and values for meshio, and so for `pyvista.from_meshio`.

        Parameters
        ----------
        name : str, default "X"
            The name of the values in `point_data`.

        Returns
        -------
        meshio.Mesh
            A mesh whose points have three coordinates, and whose cells are oriented as in VTK.

        Examples
        --------
        >>> mesh = stvf.Mesh.square(2)
        >>> height = stvf.Solution(mesh.points, mesh.cells, mesh.points[:, 1].copy())
        >>> height.to_meshio().write("height.vtu")
        """
        cells = vtk_cells(self._geometry, dim=self.points.shape[1])
        return meshio_mesh(self.points, cells, at_vertices={name: self.values.copy()}, on_cells={})

    def to_plex(self, name: str = "X", *, comm: Any = None) -> tuple[Any, Any]:
        """Copy the function to an interpolated, distributed DMPlex with a P1 field. Collective.

        The cells keep their order. Each part of the problem's mesh is a label with the value 1 on
        its faces, and a value of the label `Face Sets`. Only the solutions of results and monitors
        know the parts. Those from `load`, and those that you make, have no such labels.

        Parameters
        ----------
        name : str, default "X"
            The name of the vector, which PETSc's viewers write.
        comm : mpi4py or PETSc communicator, default None
            The ranks among which a whole function is shared out. Each must have that function.
            None stands for all ranks. A function that has a `comm` stays on those ranks as it is.

        Returns
        -------
        dm : petsc4py.PETSc.DMPlex
            The mesh. It is yours to change and to destroy.
        vec : petsc4py.PETSc.Vec
            A global vector of the values at all vertices, those of the Dirichlet boundary too.

        Raises
        ------
        InputError
            If the ranks have different whole functions, or if a distributed one is given a `comm`.

        Examples
        --------
        >>> problem = stvf.Problem(stvf.Mesh.square(2), x0=1, boundary="neumann", t_end=0.01)
        >>> dm, vec = stvf.solve(problem, adapt="none", dt=0.01).solution.to_plex()
        >>> dm.getDepth(), dm.getStratumSize("left", 1), vec.getSize()
        (2, 2, 13)
        >>> _ = vec.destroy(), dm.destroy()
        """
        startup.start()
        from ..core.parallel import as_comm
        from ..mesh.whole_plex import Share, own_share, whole_plex

        if self.comm is not None and comm is not None:
            raise InputError(
                "this solution is distributed, and its plex has the same ranks. "
                "Call to_plex without comm, or solve with gather=True"
            )
        names = self._vertex_names()
        share = Share(points=self.points, cells=self.cells, values=self.values, names=names)
        if self.comm is None:
            comm = as_comm(comm)
            share = own_share(comm, share)
        else:
            comm = self.comm
            share = share.of_cells(slice(None))
        return whole_plex(comm, share, parts=self._parts, name=name)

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

    def _vertex_names(self) -> np.ndarray:
        """A row for each vertex, by which the ranks match them."""
        if self.comm is None:
            return np.arange(len(self.points))[:, None]
        if self._vertex_keys is not None:
            return self._vertex_keys[:, None]
        return self.points + 0.0  # which gives -0.0 the bits of 0.0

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


def on_refinement_of(
    macro_mesh: "Mesh", solution: Solution, *, vertex_keys: np.ndarray | None = None
) -> Solution:
    """Tell a new solution where its mesh comes from. A distributed one needs the keys."""
    solution._parts = MacroParts.of(macro_mesh)
    solution._vertex_keys = vertex_keys
    return solution


def overlaps_with(solution: Solution, geometry: kernels.Geometry) -> np.ndarray:
    """Pairs of a cell of `geometry` and one of this rank's part of `solution` that may overlap."""
    return solution._locator.overlaps(geometry)


def cells_at(solution: Solution, points: np.ndarray) -> np.ndarray:
    """For each point, the cell of this rank's part of `solution` that holds it, or -1."""
    return solution._locator.locate(points)


def bounding_box(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The lowest corner of the box around the cells, and its sides. Collective with a `comm`."""
    is_used = np.zeros(len(solution.points), bool)
    is_used[solution.cells] = True
    low, high = corners_of(solution.points[is_used], solution.comm)
    return low, high - low


def corners_of(points: np.ndarray, comm: "Comm | None") -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest corners of the box around all ranks' points. Collective."""
    low = np.array([column.min(initial=np.inf) for column in points.T])
    high = np.array([column.max(initial=-np.inf) for column in points.T])
    if comm is None:
        return low, high
    lows, highs = zip(*comm.allgather((low, high)), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def sample_on_grid(
    solution: Solution, shape: Any, function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A function of points, at the centres of pixels that fill the box around `solution`."""
    low, extent = bounding_box(solution)
    shape = grid_shape(shape, extent)
    values = np.empty(math.prod(shape))
    for start in range(0, len(values), _PIXELS_AT_ONCE):
        numbers = np.arange(start, min(start + _PIXELS_AT_ONCE, len(values)))
        values[numbers] = function(pixel_centres(numbers, shape=shape, low=low, extent=extent))
    return values.reshape(shape)


def _as_rows(given: ArrayLike, dim: int) -> np.ndarray:
    """A user's points as an array with one point in each row."""
    points = np.array(given, float, order="C")
    if dim == 1 and points.ndim < 2:
        return points.reshape(-1, 1)
    points = np.atleast_2d(points)
    if points.shape[1:] != (dim,):
        raise InputError(f"the points have shape {points.shape}; give an array of shape (n, {dim})")
    return points
