"""Meshes and results in the format Exodus II, through netCDF4."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.files import netcdf
from ...core.files.access import damaged, reading
from ..entities import rows
from .elements import CORNER_COUNTS, boundary_of
from .joining import joined
from .piece import Block, Piece, in_space, only_on_cells, top_dimension
from .simplices import FileMesh

SUFFIXES = ".exo", ".e", ".ex2", ".exii", ".exoii", ".g", ".gen"
# What follows the suffix after a change of mesh, and in the file of one rank among N: .N.RANK.
_ENDING = re.compile(r"(-s\d+)?(\.(?P<ranks>\d+)\.(?P<rank>\d+))?$")
WAY_OUT = "Open it in ParaView, apply the filter Merge Blocks, and save the result as .vtu"

# The format tells types by the first three letters of their names.
_SHAPES = {
    "SPH": "vertex",
    "CIR": "vertex",
    "POI": "vertex",
    "NOD": "vertex",
    "BAR": "line",
    "BEA": "line",
    "TRU": "line",
    "EDG": "line",
    "ROD": "line",
    "LIN": "line",
    "TRI": "triangle",
    "QUA": "quad",
    "TET": "tetra",
    "HEX": "hexahedron",
    "WED": "wedge",
    "PYR": "pyramid",
}
_SHELLS_BY_NODES = {2: "line", 3: "triangle", 6: "triangle", 7: "triangle"}  # or else a quad
# The shape of each shape's sides, and their corners in the order of the sides' numbers.
_SIDES = {
    "line": ("vertex", [[0], [1]]),
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quad": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetra": ("triangle", [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]]),
}
_FACES_OF_SHELL = 2  # a shell's sides are its top and its bottom, and only then its edges


def has_numbered_name(path: Path) -> bool:
    """Whether the name is that of an Exodus file with numbers after it, such as `out.e.4.0`."""
    return _ENDING.sub("", path.name.lower()).endswith(SUFFIXES)


def read(path: Path) -> FileMesh:
    """Read the blocks, the sets and the last nodal values. One rank's file stands for all."""
    pieces = []
    for source in _files_of_all_ranks(path):
        remedy = f"It has a piece of the mesh in '{path}', so copy it too"
        with reading(source, "mesh file", remedy, way_out=WAY_OUT), _opened(source) as file:
            pieces.append(_Database(file, source).piece())
    return joined(pieces, path)


def _files_of_all_ranks(path: Path) -> list[Path]:
    ending = _ENDING.search(path.name)
    if not ending or not ending["ranks"]:
        return [path]
    stem = path.name[: ending.start("rank")]
    width = len(ending["rank"])
    return [path.with_name(f"{stem}{rank:0{width}}") for rank in range(int(ending["ranks"]))]


def _opened(path: Path) -> Any:
    try:
        return netcdf.open_file(path)
    except ImportError:
        raise InputError(
            f"'{path}' is an Exodus file, which needs netCDF4. Run `pip install netCDF4`"
        ) from None
    except OSError as error:
        raise damaged(path, "mesh file", error.strerror or str(error)) from None


@dataclass
class _Sides:
    """The entries of one side set in one block, with elements and sides numbered from 0."""

    name: str
    type_name: str
    block: Block
    elements: np.ndarray
    sides: np.ndarray

    def faces(self, *, as_shell: bool) -> Block:
        shape, corners = _SIDES[self.block.shape]
        sides = self.sides - (_FACES_OF_SHELL if as_shell else 0)
        if self.sides.min() < 0 or sides.max() >= len(corners):
            raise SyntaxError(f"its side set {self.name} has sides that a {self.type_name} lacks")
        is_face = sides >= 0
        nodes = self.block.nodes[self.elements[is_face, None], np.array(corners)[sides[is_face]]]
        return Block(shape, nodes, name=self.name)


class _Database:
    """Reads one file, whose variables number nodes, elements, sides and sets from 1."""

    def __init__(self, file: Any, path: Path) -> None:
        self._file = file
        self._variables = file.variables
        self._path = path
        self._type_names: list[str] = []  # of each of the blocks
        self._blocks: list[Block] = []

    def piece(self) -> Piece:
        if "num_dim" not in self._file.dimensions:
            raise InputError(
                f"'{self._path}' is a netCDF file, but has no Exodus mesh. Save it as Exodus II"
            )
        piece = Piece(self._points(), [])
        self._read_element_blocks()
        piece.blocks = list(self._blocks)
        piece.check(self._path)
        piece.blocks += self._side_sets(piece.points) + self._node_sets()
        piece.values = self._nodal_values()
        for name in self._texts("name_elem_var"):
            piece.unusable[name] = only_on_cells(name, self._path)
        if "node_num_map" in self._variables:
            piece.global_ids = self._variables["node_num_map"][:]
        return piece

    def _length(self, dimension: str) -> int:
        return len(self._file.dimensions.get(dimension, ()))

    def _texts(self, variable: str) -> list[str]:
        """The rows of a table of characters, each up to its first zero."""
        table = self._variables[variable][:] if variable in self._variables else []
        texts = [row.tobytes().partition(b"\0")[0] for row in table]
        return [text.decode(errors="replace").strip() for text in texts]

    def _names(self, prefix: str, dimension: str) -> dict[int, str]:
        """For each block or set, by its place in the file: its name, or else its id."""
        places = range(1, self._length(dimension) + 1)
        ids = self._variables.get(f"{prefix}_prop1", np.array(places))[:]
        names = dict(enumerate(self._texts(f"{prefix}_names"), start=1))
        return {place: names.get(place) or str(ids[place - 1]) for place in places}

    def _indices(self, variable: str) -> np.ndarray:
        """A variable's numbers, from 0. An empty block or set has no variable."""
        if variable not in self._variables:
            return np.empty(0, int)
        return self._variables[variable][:].astype(int) - 1

    def _points(self) -> np.ndarray:
        if self._length("num_nodes") == 0:
            return np.empty((0, 3))
        if "coord" in self._variables:
            return in_space(self._variables["coord"][:].T)
        axes = "xyz"[: self._length("num_dim")]
        return in_space(np.column_stack([self._variables[f"coord{axis}"][:] for axis in axes]))

    def _read_element_blocks(self) -> None:
        for place, name in self._names("eb", "num_el_blk").items():
            if f"facconn{place}" in self._variables:
                raise self._unknown_type("NFACED")
            nodes = self._indices(f"connect{place}")
            if nodes.size > 0:
                type_name = self._variables[f"connect{place}"].elem_type.strip().upper()
                shape = self._shape(type_name, nodes.shape[-1])
                self._type_names.append(type_name)
                self._blocks.append(Block(shape, nodes, name=name))

    def _shape(self, type_name: str, node_count: int) -> str:
        if type_name.startswith("SHE"):
            return _SHELLS_BY_NODES.get(node_count, "quad")
        if type_name[:3] not in _SHAPES:
            raise self._unknown_type(type_name)
        shape = _SHAPES[type_name[:3]]
        if node_count < CORNER_COUNTS.get(shape, 0):
            raise SyntaxError(f"it has a {type_name} with {node_count} nodes")
        return shape

    def _unknown_type(self, type_name: str) -> InputError:
        return InputError(
            f"'{self._path}' has elements of the type {type_name}, which are not read. "
            "Mesh it with triangles or tetrahedra"
        )

    def _node_sets(self) -> list[Block]:
        return [
            Block("vertex", self._indices(f"node_ns{place}")[:, None], name=name)
            for place, name in self._names("ns", "num_node_sets").items()
        ]

    def _side_sets(self, points: np.ndarray) -> list[Block]:
        """The faces in each side set."""
        sides = list(self._sides_by_block())
        triangles_are_shells = self._triangles_are_shells(sides, points)
        faces = []
        for found in sides:
            is_shell = "SHELL" in found.type_name or (
                found.block.shape == "triangle" and triangles_are_shells
            )
            faces.append(found.faces(as_shell=is_shell and found.block.dim == 2))
        return faces

    def _sides_by_block(self) -> Iterator[_Sides]:
        """What each side set has in each block of cells. Elements count through all blocks."""
        dim = top_dimension(self._blocks)
        for place, name in self._names("ss", "num_side_sets").items():
            elements = self._indices(f"elem_ss{place}")
            sides = self._indices(f"side_ss{place}")
            for type_name, block in zip(self._type_names, self._blocks, strict=True):
                is_here = (elements >= 0) & (elements < len(block.nodes))
                if is_here.any() and block.dim == dim and block.shape in _SIDES:
                    yield _Sides(name, type_name, block, elements[is_here], sides[is_here])
                elements = elements - len(block.nodes)
            if (elements >= 0).any():
                raise SyntaxError(f"its side set {name} has elements that do not exist")

    def _triangles_are_shells(self, sides: list[_Sides], points: np.ndarray) -> bool:
        """Whether the edges of a TRI are its sides 3 to 5, and not 1 to 3.

        By the format, they are so if points have three coordinates, and Cubit follows that.
        libMesh and MOOSE do not. Their files are told by a set that lies on the boundary only if
        it is read in their way.
        """
        sides = [found for found in sides if found.block.shape == "triangle"]
        sides = [found for found in sides if "SHELL" not in found.type_name]
        if any(found.sides.max() >= CORNER_COUNTS["triangle"] for found in sides):
            return True
        if self._length("num_dim") < 3 or not sides:
            return False
        cells = [block.corners for block in self._blocks if block.shape == "triangle"]
        mesh = FileMesh(points, np.concatenate(cells), parts={}, notes=[])
        boundary = rows(boundary_of(mesh).astype(int))

        def on_boundary(found: _Sides, as_shell: bool) -> bool:
            edges = np.sort(found.faces(as_shell=as_shell).nodes)
            return len(edges) == len(found.sides) and bool(np.isin(rows(edges), boundary).all())

        return not any(
            on_boundary(found, as_shell=False) and not on_boundary(found, as_shell=True)
            for found in sides
        )

    def _nodal_values(self) -> dict[str, np.ndarray]:
        if self._length("time_step") == 0:
            return {}
        values = {}
        for index, name in enumerate(self._texts("name_nod_var")):
            if f"vals_nod_var{index + 1}" in self._variables:
                values[name] = self._variables[f"vals_nod_var{index + 1}"][-1]
            else:  # old files have all variables in one array
                values[name] = self._variables["vals_nod_var"][-1, index]
        return values
