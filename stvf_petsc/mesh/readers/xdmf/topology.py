"""The cells of an XDMF grid."""

import numpy as np

from ....core.errors import InputError
from ..elements import CORNER_COUNTS
from ..piece import Block, groups_in_order, polygon_shape, record_starts, segments
from .document import Node
from .items import array_of

# A type's name is one of these, and for a higher order the number of nodes, as in Tri_6.
_SHAPES = {
    "polyvertex": "vertex",
    "edge": "line",
    "tri": "triangle",
    "quadrilateral": "quad",
    "tet": "tetra",
    "tetrahedron": "tetra",
    "hex": "hexahedron",
}
# The codes in a mixed topology, as in XdmfTopologyType.cpp, with the shape and the number of
# nodes. Where that is 0, it follows the code.
_MIXED = {
    0x1: ("vertex", 0),
    0x2: ("polyline", 0),
    0x3: ("polygon", 0),
    0x4: ("triangle", 3),
    0x5: ("quad", 4),
    0x6: ("tetra", 4),
    0x7: ("pyramid", 5),
    0x8: ("wedge", 6),
    0x9: ("hexahedron", 8),
    0x22: ("line", 3),
    0x23: ("quad", 9),
    0x24: ("triangle", 6),
    0x25: ("quad", 8),
    0x26: ("tetra", 10),
    0x27: ("pyramid", 13),
    0x28: ("wedge", 15),
    0x29: ("wedge", 18),
    0x30: ("hexahedron", 20),
    0x31: ("hexahedron", 24),
    0x32: ("hexahedron", 27),
}
_VERTEX_CODE = 0x1

# A block, and for each of its rows the number of the grid's cell that it comes from.
NumberedBlock = tuple[Block, np.ndarray]


def cells_of(topology: Node) -> list[NumberedBlock]:
    """The blocks of a Topology element."""
    type_name = topology.get("TopologyType", "Type")
    if type_name.lower().endswith("mesh"):
        raise InputError(
            f"'{topology.path}' has a structured grid ({type_name}), which is not read from XDMF. "
            "Apply ParaView's filter Tetrahedralize, and save the result as .vtu"
        )
    stored = array_of(topology).astype(int)
    if type_name.lower() == "mixed":
        blocks = _mixed_blocks(stored.ravel())
    else:
        blocks = [_uniform_block(type_name, stored, topology)]
    for block, _ in blocks:
        block.nodes = block.nodes - int(topology.get("BaseOffset", "Offset", default="0"))
    return blocks


def _uniform_block(type_name: str, stored: np.ndarray, topology: Node) -> NumberedBlock:
    name, _, suffix = type_name.lower().partition("_")
    shape = _SHAPES.get(name, name)
    if not shape.endswith(("line", "polygon", "hedron", "wedge", "pyramid", *CORNER_COUNTS)):
        raise ValueError(f"it has cells of the type {type_name!r}")
    if suffix.isdecimal():
        size = int(suffix)
    elif stored.ndim > 1 and stored.shape[-1] >= CORNER_COUNTS.get(shape, 2):
        size = stored.shape[-1]
    elif shape in ("polyline", "polygon"):
        size = int(topology.get("NodesPerElement", default="2"))
    else:
        size = CORNER_COUNTS.get(shape, 1)
    if stored.size % size != 0:
        raise SyntaxError(f"its Topology has {stored.size} numbers for cells of {size} nodes")
    nodes = stored.reshape(-1, size)
    if order := topology.get("Order"):
        nodes = nodes[:, [int(place) for place in order.split()]]
    return _block(shape, nodes, np.arange(len(nodes)))


def _mixed_blocks(records: np.ndarray) -> list[NumberedBlock]:
    """The cells in a list where each has its code, perhaps its size, and its nodes."""
    is_counted = np.isin(records, [code for code, (_, size) in _MIXED.items() if size == 0])
    fixed_sizes = np.zeros(max(_MIXED) + 2, int)
    fixed_sizes[list(_MIXED)] = [size for _, size in _MIXED.values()]
    sizes = np.where(is_counted, np.roll(records, -1), fixed_sizes.take(records, mode="clip"))
    heads = record_starts(1 + is_counted + sizes)
    if not _are_whole_records(records, heads, sizes, is_counted):
        # meshio writes a vertex without its size.
        sizes[records == _VERTEX_CODE] = 1
        is_counted[records == _VERTEX_CODE] = False
        heads = record_starts(1 + is_counted + sizes)
    if not _are_whole_records(records, heads, sizes, is_counted):
        raise ValueError("its mixed Topology has polyhedra or other unknown cells")

    blocks = []
    for members in groups_in_order(records[heads], sizes[heads]):
        first = heads[members[0]]
        places = heads[members, None] + 1 + is_counted[first] + np.arange(sizes[first])
        shape, _ = _MIXED[records[first]]
        blocks.append(_block(shape, records[places], members))
    return blocks


def _are_whole_records(
    records: np.ndarray, heads: np.ndarray, sizes: np.ndarray, is_counted: np.ndarray
) -> bool:
    """Whether known cells start at the `heads`, and fill the list."""
    is_known = np.isin(records[heads], list(_MIXED)) & (sizes[heads] > 0)
    is_single = (records[heads] != _VERTEX_CODE) | (sizes[heads] == 1)
    length = (1 + is_counted[heads] + sizes[heads]).sum()
    return bool((is_known & is_single).all() and length == len(records))


def _block(shape: str, nodes: np.ndarray, numbers: np.ndarray) -> NumberedBlock:
    size = nodes.shape[1]
    if shape == "polyline":
        return Block("line", segments(nodes)), np.repeat(numbers, size - 1)
    if shape == "polygon":
        shape = polygon_shape(size)
    return Block(shape, nodes), numbers
