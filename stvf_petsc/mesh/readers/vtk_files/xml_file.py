"""VTK's XML files: data sets such as `.vtu`, and those that list others, such as `.pvd`."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ....core.errors import InputError
from ....core.files.access import reading
from ..joining import joined
from ..markup import beside, numbers
from ..piece import Piece
from ..simplices import FileMesh
from . import cells as vtk_cells
from . import legacy
from .cells import Cells
from .xml_arrays import XmlFile

_DATA_SETS = ".vtu", ".vtp", ".vti", ".vtr", ".vts"
_PARALLEL = tuple(suffix.replace(".", ".p") for suffix in _DATA_SETS)
SUFFIXES = *_DATA_SETS, *_PARALLEL, ".pvd", ".vtm", ".vtmb", ".vtpd", ".vtpc", ".vtk"
WAY_OUT = "Open it in ParaView, and save it as .vtu"

_STRUCTURED = "ImageData", "RectilinearGrid", "StructuredGrid"
_LISTS_OF_BLOCKS = (
    "vtkMultiBlockDataSet",
    "vtkPartitionedDataSet",
    "vtkPartitionedDataSetCollection",
)
_POLYGONAL_SECTIONS = "Verts", "Lines", "Polys", "Strips"
_HEAD_BYTES = 1000  # enough for the title or the comment that names the writer
_REPEATS_POINTS = b"by the deal.II library"  # it writes each cell by itself, and may subdivide it


def read(path: Path) -> FileMesh:
    """Read a file and those that it lists, or of a series in time the last."""
    return joined(_pieces(path, listed_in=()), path)


def _pieces(path: Path, listed_in: tuple[Path, ...]) -> list[Piece]:
    """The pieces in a file, which is told by its content to be in XML or in the legacy format."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if legacy.starts(head):
        pieces = [legacy.read(path)]
    else:
        pieces = _xml_pieces(XmlFile(path), (*listed_in, path))
    for piece in pieces:
        piece.repeats_points |= _REPEATS_POINTS in head
    return pieces


def _xml_pieces(file: XmlFile, chain: tuple[Path, ...]) -> list[Piece]:
    kind = file.root.get("type", "")
    content = file.root.find(kind)
    if content is None:
        raise SyntaxError(f"it has no element <{kind}>")
    if kind == "Collection":
        return _last_time(content, chain)
    if kind in _LISTS_OF_BLOCKS:
        return _named_blocks(content, None, chain)
    if kind in ("UnstructuredGrid", "PolyData", *_STRUCTURED):
        return [_piece(file, content, element) for element in content.findall("Piece")]
    sources = [element.get("Source") for element in content.findall("Piece")]
    if not sources:
        raise InputError(
            f"'{file.path}' holds a {kind}, which is not read as a mesh. If ParaView shows cells, "
            "apply its filter Merge Blocks and save the result as .vtu"
        )
    return [piece for source in sources if source for piece in _listed(source, chain)]


def _listed(name: str, chain: tuple[Path, ...]) -> list[Piece]:
    """The pieces in a file that the last one of the `chain` names."""
    path = beside(chain[-1], name)
    if path.resolve() in [earlier.resolve() for earlier in chain]:
        raise InputError(f"'{path}' lists itself. Take that entry out")
    remedy = f"'{chain[-1]}' lists it, so copy it too"
    with reading(path, "mesh file", remedy, way_out=WAY_OUT):
        return _pieces(path, chain)


def _named_blocks(element: Element, name: str | None, chain: tuple[Path, ...]) -> list[Piece]:
    """The pieces in a tree of blocks. Their cells get the innermost name."""
    name = element.get("name") or name
    if not element.get("file"):
        return [piece for child in element for piece in _named_blocks(child, name, chain)]
    pieces = _listed(element.attrib["file"], chain)
    for piece in pieces:
        for block in piece.blocks:
            block.name = block.name or name
    return pieces


def _last_time(collection: Element, chain: tuple[Path, ...]) -> list[Piece]:
    """The pieces of all the parts that a series has at its latest time."""
    entries = collection.findall("DataSet")
    times = [float(entry.get("timestep") or 0) for entry in entries]
    latest = max(times, default=0)
    kept: list[tuple[str | None, list[Piece]]] = []
    for entry, time in zip(entries[::-1], times[::-1], strict=True):
        if time != latest:
            continue
        part = entry.get("part")
        pieces = _named_blocks(entry, None, chain)
        # DOLFINx lists a part again for each call that writes it at the same time.
        again = [later for name, later in kept if name == part and _same_box(pieces, later)]
        if part and again:
            _add_missing_values(pieces, again[0])
        else:
            kept.insert(0, (part, pieces))
    return [piece for _, pieces in kept for piece in pieces]


def _same_box(first: list[Piece], second: list[Piece]) -> bool:
    """Whether the two have the same bounding box."""
    boxes = []
    for pieces in first, second:
        points = np.concatenate([np.empty((0, 3)), *(piece.points for piece in pieces)])
        if len(points) == 0:
            return False
        boxes.append(np.array([points.min(axis=0), points.max(axis=0)]))
    offsets = np.array(boxes) - boxes[0][0]
    return np.allclose(offsets[0], offsets[1], atol=np.finfo("f4").eps * offsets.max())


def _add_missing_values(earlier: list[Piece], later: list[Piece]) -> None:
    for old, new in zip(earlier, later, strict=False):
        if np.array_equal(old.points, new.points):
            new.values = old.values | new.values


def _piece(file: XmlFile, data_set: Element, element: Element) -> Piece:
    if data_set.tag in _STRUCTURED:
        extent = numbers(element.attrib["Extent"], int).reshape(3, 2)
        cells = vtk_cells.structured_cells(extent[:, 1] - extent[:, 0] + 1, file.path)
        indices = [np.arange(first, last + 1) for first, last in extent]
        points = _structured_points(file, data_set, element, indices)
    else:
        points = _points(file, element, int(element.attrib["NumberOfPoints"]))
        is_polygonal = data_set.tag == "PolyData"
        cells = _polygonal_cells(file, element) if is_polygonal else _cells(file, element)
    return vtk_cells.piece(
        points,
        cells,
        point_data=file.arrays(element.find("PointData"), len(points)),
        cell_data=file.arrays(element.find("CellData"), len(cells.types))
        if len(cells.types)
        else {},
        path=file.path,
    )


def _points(file: XmlFile, element: Element, count: int) -> np.ndarray:
    if count == 0:
        return np.empty((0, 3))
    return file.array(_required(element, "Points/DataArray"), count)


def _structured_points(
    file: XmlFile, data_set: Element, element: Element, indices: list[np.ndarray]
) -> np.ndarray:
    """The points of a grid, which have these `indices` along its three axes."""
    if data_set.tag == "StructuredGrid":
        return _points(file, element, int(np.prod([len(axis) for axis in indices])))
    if data_set.tag == "RectilinearGrid":
        items = zip(element.findall("Coordinates/DataArray"), indices, strict=True)
        return vtk_cells.lattice([file.array(item, len(axis)).ravel() for item, axis in items])
    origin = numbers(data_set.get("Origin", "0 0 0"), float)
    spacing = numbers(data_set.get("Spacing", "1 1 1"), float)
    direction = numbers(data_set.get("Direction", "1 0 0 0 1 0 0 0 1"), float).reshape(3, 3)
    return origin + (vtk_cells.lattice(indices) * spacing) @ direction.T


def _cells(file: XmlFile, element: Element) -> Cells:
    count = int(element.attrib["NumberOfCells"])
    if count == 0:
        return Cells.chained([])
    types = file.array(_required(element, "Cells/DataArray[@Name='types']"), count)
    return _cell_list(file, _required(element, "Cells"), types.ravel())


def _polygonal_cells(file: XmlFile, element: Element) -> Cells:
    lists = []
    for section, cell_type in zip(_POLYGONAL_SECTIONS, vtk_cells.POLYGONAL_TYPES, strict=True):
        count = int(element.get(f"NumberOf{section}", 0))
        if count > 0:
            lists.append(_cell_list(file, _required(element, section), np.full(count, cell_type)))
    return Cells.chained(lists)


def _cell_list(file: XmlFile, section: Element, types: np.ndarray) -> Cells:
    offsets = _required(section, "DataArray[@Name='offsets']")
    ends = file.array(offsets, len(types)).ravel().astype(int)
    nodes = file.array(_required(section, "DataArray[@Name='connectivity']"), int(ends[-1]))
    return Cells(types=types, sizes=np.diff(ends, prepend=0), nodes=nodes.ravel())


def _required(element: Element, query: str) -> Element:
    """The element that matches. A file with several times has one for each, and the last counts."""
    found = element.findall(query)
    if not found:
        raise SyntaxError(f"its <{element.tag}> lacks {query}")
    return found[-1]
