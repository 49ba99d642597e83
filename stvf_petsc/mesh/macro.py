"""The macro mesh: the user's mesh, which every mesh of a run refines."""

import copy
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .. import kernels
from ..core.errors import InputError
from ..core.limits import check_cells
from ..core.options.kinds import HALVINGS
from ..core.parallel import Comm, as_comm, broadcast, collective, warn
from . import structured
from .box import Box, box_from_text, box_of_picture, checked_box, names_picture, unit_box
from .defects import defect_notes
from .entities import entities
from .readers import user_plex
from .readers.choice import read_mesh
from .readers.simplices import FileMesh
from .validation import checked_arrays


class Mesh:
    """A conforming mesh of intervals, triangles or tetrahedra. Every rank holds all of it.

    This is the macro mesh of a run: adaptivity refines it, and never coarsens beyond it. Make one
    with `interval`, `square`, `cube`, `box`, `from_file`, `from_text`, `from_arrays` or
    `from_plex`, on all ranks together. `Mesh(...)` itself is for arrays that have been checked
    already and that every rank has. It does not copy them, and makes them read-only.

    Parameters
    ----------
    points : ndarray of shape (n, d)
        The coordinates of the vertices, as C-contiguous float64.
    cells : ndarray of shape (m, d + 1)
        The vertex numbers of each cell, from 0, as C-contiguous `np.intc`.
    comm : mpi4py.MPI.Comm
        The ranks that work on the mesh.
    name : str
        What messages call the mesh.
    parts : mapping of str to ndarray, default None
        Named sets of boundary faces, in the form of the attribute. None stands for no parts.

    Attributes
    ----------
    points : ndarray of shape (n, d)
        The coordinates of the vertices, in the order in which they were given. Read-only.
    cells : ndarray of shape (m, d + 1)
        The vertex numbers of each cell, in the order in which they were given. Read-only.
    dim : int
        The dimension d: 1, 2 or 3.
    boundary : ndarray of shape (faces, d)
        The faces that belong to one cell only, each as its sorted vertex numbers.
    parts : dict of str to ndarray
        Named sets of faces, each in the form of `boundary`. `Problem(dirichlet=...)` takes these
        names.
    volume : float
        The length, area or volume of the domain.
    bounding_box : tuple of two ndarray
        The lowest corner of the box around the mesh, and the lengths of its sides.
    comm : mpi4py.MPI.Comm
        The ranks that work on the mesh.
    name : str
        What messages call the mesh.

    Raises
    ------
    InputError
        If more than two cells share a face.

    Examples
    --------
    >>> mesh = stvf.Mesh.square(2)
    >>> mesh
    <Mesh square:2: 2D, 16 cells>
    >>> mesh.points.shape, mesh.boundary.shape
    ((13, 2), (8, 2))
    """

    def __init__(
        self,
        points: np.ndarray,
        cells: np.ndarray,
        comm: Comm,
        name: str,
        *,
        parts: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self.points = points
        self.cells = cells
        self.comm = comm
        self.name = name
        self.dim: int = points.shape[1]
        self.parts: dict[str, np.ndarray] = dict(parts or {})
        self.boundary = _boundary_faces(points, cells, name)
        points.flags.writeable = False
        cells.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Mesh {self.name}: {self.dim}D, {len(self.cells)} cells>"

    @cached_property
    def volume(self) -> float:
        """The length, area or volume of the domain.

        Examples
        --------
        >>> float(stvf.Mesh.from_arrays([1, 2, 4], [[0, 1], [1, 2]]).volume)
        3.0
        """
        geometry = kernels.for_dimension(self.dim).Geometry(self.points, self.cells)
        return geometry.volumes.sum()

    @cached_property
    def bounding_box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest corner of the box around the mesh, and the lengths of its sides.

        Points that no cell uses do not count.

        Examples
        --------
        >>> low, extent = stvf.Mesh.from_arrays([1, 2, 4], [[0, 1], [1, 2]]).bounding_box
        >>> low.tolist(), extent.tolist()
        ([1.0], [3.0])
        """
        on_boundary = self.points[self.boundary.ravel()]
        return on_boundary.min(axis=0), np.ptp(on_boundary, axis=0)

    def on(self, comm: Comm) -> "Mesh":
        """Make the same mesh for other ranks. This sends no message.

        Parameters
        ----------
        comm : mpi4py.MPI.Comm
            The ranks that are to work on it. Each of them must have this mesh.

        Returns
        -------
        Mesh
            A mesh that shares its arrays with this one.

        Examples
        --------
        >>> from mpi4py import MPI
        >>> stvf.Mesh.square(2).on(MPI.COMM_SELF).comm.size
        1
        """
        twin = copy.copy(self)
        twin.comm = comm
        return twin

    def refined(self, times: int = 1) -> "Mesh":
        """Halve the width of all cells, by bisecting each d times. This sends no message.

        Parameters
        ----------
        times : int, default 1
            How many times to do that.

        Returns
        -------
        Mesh
            A mesh that is nested in this one and has its parts. Its first points are these. A
            curved boundary stays the polygon that it is.

        Raises
        ------
        InputError
            If `times` is not a whole number from 0 on, or the mesh would be too large.

        Examples
        --------
        >>> mesh = stvf.Mesh.square(2).refined(2)
        >>> len(mesh.cells), len(mesh.parts["top"])
        (256, 8)
        """
        from .uniform import refined_macro_mesh

        halvings = HALVINGS.parse(times, "times")
        return refined_macro_mesh(self, halvings) if halvings > 0 else self

    @classmethod
    def from_arrays(
        cls,
        points: ArrayLike | None,
        cells: ArrayLike | None,
        parts: Mapping[str, ArrayLike] | None = None,
        *,
        comm: Any = None,
        name: str = "the mesh",
    ) -> "Mesh":
        """Make a mesh from copies of rank 0's arrays. Collective.

        Parameters
        ----------
        points : array_like of shape (n, d)
            The coordinates of the vertices, for d = 1, 2 or 3. In 1D the shape may be (n,).
            A flat mesh may have further coordinates. Other ranks may pass None.
        cells : array_like of shape (m, d + 1)
            The vertex numbers of each cell, from 0, in any orientation. Other ranks may pass None.
        parts : mapping of str to array_like, default None
            Named sets of boundary faces. Each face is a row of its d vertex numbers.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.
        name : str, default "the mesh"
            What messages call the mesh.

        Returns
        -------
        Mesh
            The mesh, with its points and cells in the given order.

        Raises
        ------
        InputError
            If the arrays have the wrong shape or type, if a cell is degenerate or repeated, if
            more than two cells share a face, or if the mesh is a curved surface or too large.

        Warns
        -----
        StvfWarning
            If cells overlap, are folded, or touch without sharing their vertices. Also if a flat
            mesh gets new coordinates, or if cells that share no vertex at all are joined.

        Examples
        --------
        >>> points = [[0, 0], [2, 0], [2, 1], [0, 1]]
        >>> cells = [[0, 1, 2], [0, 2, 3]]
        >>> mesh = stvf.Mesh.from_arrays(points, cells, parts={"floor": [[1, 0]]})
        >>> mesh.parts["floor"].tolist()
        [[0, 1]]
        """
        comm = as_comm(comm)
        on_root = None
        with collective(comm):
            if comm.rank == 0:
                on_root = checked_arrays(points, cells, parts or {}, name)
                check_cells(len(on_root.cells), comm.size, name)
        arrays = broadcast(comm, on_root)
        mesh = cls(arrays.points, arrays.cells, comm, name, parts=arrays.parts)
        notes = arrays.notes
        with collective(comm):
            if comm.rank == 0:
                notes += defect_notes(mesh.points, mesh.cells, name)
        for note in comm.bcast(notes):
            warn(comm, note)
        return mesh

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], *, comm: Any = None) -> "Mesh":
        """Read a mesh file on rank 0. Collective.

        Parameters
        ----------
        path : str or path-like
            A Gmsh `.msh` file, a Gmsh `.geo` script, or a file in another format, such as VTK,
            XDMF, Exodus, Abaqus or MED; docs/meshes.md lists their suffixes. Gmsh runs a script,
            so name only scripts that you trust. A picture gives a box of its shape, whose longest
            side is 1. `PICTURE:N` divides that side N times.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.

        Returns
        -------
        Mesh
            The mesh, with all nodes of the file as its points. Physical groups of faces, or the
            format's other sets of faces, become its parts.

        Raises
        ------
        InputError
            If the file is missing or damaged, if it has hexahedra, prisms, pyramids or a construct
            that is not read, or if `from_arrays` refuses its arrays.

        Warns
        -----
        StvfWarning
            If quadrilaterals are split, cells of higher order are reduced to their corners, or
            something else in the file is left out. Also as `from_arrays` warns.

        Examples
        --------
        >>> import meshio
        >>> points = [[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]
        >>> meshio.write_points_cells("corner.vtu", points, [("triangle", [[0, 1, 2]])])
        >>> stvf.Mesh.from_file("corner.vtu")
        <Mesh 'corner.vtu': 2D, 1 cells>
        """
        if names_picture(os.fspath(path)):
            return cls._from_picture(os.fspath(path), comm)
        comm = as_comm(comm)
        on_root = None
        with collective(comm):
            if comm.rank == 0:
                on_root = read_mesh(Path(path))
        return cls._from_reader(on_root, comm, name=f"'{path}'")

    @classmethod
    def from_plex(cls, dm: Any) -> "Mesh":
        """Copy a DMPlex. Collective on its ranks.

        Parameters
        ----------
        dm : petsc4py.PETSc.DMPlex
            A mesh of simplices or quadrilaterals, distributed or not. You may destroy it
            afterwards.

        Returns
        -------
        Mesh
            The mesh, on the ranks of `dm`, with its points in PETSc's global order. Each value of
            the label `Face Sets` names a part. A plex from `to_plex` brings the names of its parts.

        Raises
        ------
        InputError
            If `dm` is not a DMPlex, if it is empty, periodic or curved, if it has hexahedra,
            prisms or pyramids, or if `from_arrays` refuses its arrays.

        Warns
        -----
        StvfWarning
            If quadrilaterals are split into triangles.

        Examples
        --------
        >>> from petsc4py import PETSc
        >>> dm = PETSc.DMPlex().createBoxMesh([4], simplex=False)
        >>> stvf.Mesh.from_plex(dm)
        <Mesh the DMPlex: 1D, 4 cells>
        >>> _ = dm.destroy()
        """
        comm = _lasting_comm(dm)
        return cls._from_reader(user_plex.read(dm, comm), comm, name="the DMPlex")

    @classmethod
    def from_text(cls, text: str, *, comm: Any = None) -> "Mesh":
        """Make the mesh that the option `-stvf_mesh` would give. Collective.

        Parameters
        ----------
        text : str
            `interval:N`, `square:N`, `cube:N`, the arguments of `box` as in `box:40x30`,
            `box:40x30:4,3` or `box:40x30:-2,0:2,3`, or the path of a file for `from_file`.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.

        Returns
        -------
        Mesh
            The built-in mesh, or the mesh in the file.

        Raises
        ------
        InputError
            If N is not a positive whole number or is too large, or if the file cannot be used.

        Examples
        --------
        >>> stvf.Mesh.from_text("cube:2")
        <Mesh cube:2: 3D, 48 cells>
        """
        if box := box_from_text(text):
            return cls._from_box(box, comm)
        return cls.from_file(text, comm=comm)

    @classmethod
    def interval(cls, n: int, *, comm: Any = None) -> "Mesh":
        """Divide the unit interval (0, 1) into equal cells. Collective.

        Parameters
        ----------
        n : int
            The number of cells.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.

        Returns
        -------
        Mesh
            The mesh, with the parts `left` (x = 0) and `right` (x = 1).

        Raises
        ------
        InputError
            If `n` is not a positive whole number, or is too large.

        Examples
        --------
        >>> stvf.Mesh.interval(4).points.ravel().tolist()
        [0.0, 0.25, 0.5, 0.75, 1.0]
        """
        return cls._from_box(unit_box("interval", n), comm)

    @classmethod
    def square(cls, n: int, *, comm: Any = None) -> "Mesh":
        """Divide the unit square into n² squares, and each into four triangles. Collective.

        Parameters
        ----------
        n : int
            The number of squares along each side. Each is cut along both its diagonals.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.

        Returns
        -------
        Mesh
            The mesh, with the parts `left` and `right` (x = 0, 1), and `bottom` and `top`
            (y = 0, 1).

        Raises
        ------
        InputError
            If `n` is not a positive whole number, or is too large.

        Examples
        --------
        >>> mesh = stvf.Mesh.square(3)
        >>> len(mesh.cells), list(mesh.parts)
        (36, ['left', 'right', 'bottom', 'top'])
        """
        return cls._from_box(unit_box("square", n), comm)

    @classmethod
    def cube(cls, n: int, *, comm: Any = None) -> "Mesh":
        """Divide the unit cube into n³ cubes, and each into six tetrahedra. Collective.

        Parameters
        ----------
        n : int
            The number of cubes along each edge. The tetrahedra of a cube share its diagonal.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.

        Returns
        -------
        Mesh
            The mesh, with the parts `left` and `right` (x = 0, 1), `front` and `back` (y = 0, 1),
            and `bottom` and `top` (z = 0, 1).

        Raises
        ------
        InputError
            If `n` is not a positive whole number, or is too large.

        Examples
        --------
        >>> mesh = stvf.Mesh.cube(2)
        >>> len(mesh.cells), len(mesh.parts["top"])
        (48, 8)
        """
        return cls._from_box(unit_box("cube", n), comm)

    @classmethod
    def box(
        cls,
        cells: ArrayLike,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        comm: Any = None,
    ) -> "Mesh":
        """Divide an interval, a rectangle or a cuboid into equal boxes. Collective.

        Each box is cut into simplices as in `square` and `cube`.

        Parameters
        ----------
        cells : sequence of int
            The number of boxes along x, and then along y and z. Its length is the dimension.
        lower : sequence of float, default None
            The lowest corner. None stands for the origin.
        upper : sequence of float, default None
            The highest corner. None stands for 1 along each axis.
        comm : mpi4py or PETSc communicator, default None
            The ranks that work on the mesh. None stands for all ranks.

        Returns
        -------
        Mesh
            The mesh, with the same parts as `interval`, `square` or `cube`.

        Raises
        ------
        InputError
            If the arguments differ in length, if the box is empty, or if the mesh is too large.

        Examples
        --------
        >>> mesh = stvf.Mesh.box((4, 3), upper=(2, 1.5))
        >>> len(mesh.cells), float(mesh.volume)
        (48, 3.0)
        """
        return cls._from_box(checked_box(cells, lower=lower, upper=upper), comm)

    @classmethod
    def _from_box(cls, box: Box, comm: Any) -> "Mesh":
        """Collective."""
        comm = as_comm(comm)
        with collective(comm):
            check_cells(box.cell_count, comm.size, box.name)
        shares, cells = structured.divided_box(box.divisions)
        points = (1 - shares) * box.lower + shares * box.upper  # which is exact on the sides
        mesh = cls(points, cells, comm, box.name)
        mesh.parts = structured.box_sides(shares, mesh.boundary)
        return mesh

    @classmethod
    def _from_picture(cls, text: str, comm: Any) -> "Mesh":
        """The box in the shape of a picture, which rank 0 reads. Collective."""
        comm = as_comm(comm)
        with collective(comm):
            box = box_of_picture(text) if comm.rank == 0 else None
        return cls._from_box(comm.bcast(box), comm)

    @classmethod
    def _from_reader(cls, on_root: FileMesh | None, comm: Comm, name: str) -> "Mesh":
        """The mesh that rank 0 has read, with a warning for each of its notes. Collective."""
        if on_root is None:
            mesh = cls.from_arrays(points=None, cells=None, comm=comm, name=name)
            notes = []
        else:
            mesh = cls.from_arrays(
                points=on_root.points,
                cells=on_root.cells,
                parts=on_root.parts,
                comm=comm,
                name=name,
            )
            notes = sorted(set(on_root.notes))
        for note in comm.bcast(notes):
            warn(comm, note)
        return mesh


def _boundary_faces(points: np.ndarray, cells: np.ndarray, name: str) -> np.ndarray:
    """The faces that belong to one cell only. No face may belong to more than two."""
    faces = entities(cells, size=points.shape[1], vertices=len(points))
    if (faces.uses > 2).any():
        centre = points[faces.vertices[faces.uses.argmax()]].mean(axis=0)
        raise InputError(
            f"{name} is not a manifold: more than two cells share the face at {centre}. "
            "Remove overlapping cells"
        )
    if points.shape[1] == 1:
        _check_not_folded(points[:, 0], cells, name)
    return faces.vertices[faces.uses == 1]


def _check_not_folded(x: np.ndarray, cells: np.ndarray, name: str) -> None:
    """In 1D, two cells that share a vertex must lie on its two sides."""
    first, second = cells.T
    directions = np.sign(x[second] - x[first])
    balance = np.bincount(first, directions, len(x)) - np.bincount(second, directions, len(x))
    is_fold = np.abs(balance) > 1
    if is_fold.any():
        raise InputError(
            f"{name} has two cells on the same side of the vertex at {x[is_fold.argmax()]:g}. "
            "Remove overlapping cells"
        )


def _lasting_comm(dm: Any) -> Comm:
    """A communicator with the ranks of `dm`, whose own is freed when it is destroyed. Collective.

    Whatever is not a live PETSc object gets all ranks, on which the reader then refuses it.
    """
    if not dm or not hasattr(dm, "comm"):
        return MPI.COMM_WORLD
    comm = as_comm(dm.comm)
    for predefined in MPI.COMM_WORLD, MPI.COMM_SELF:
        if MPI.Comm.Compare(predefined, comm) in (MPI.IDENT, MPI.CONGRUENT):
            return predefined
    return comm.Dup()
