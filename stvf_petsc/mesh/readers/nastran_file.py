"""Meshes from Nastran's bulk data, in small, large or free fields."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .elements import Block, Numbering, assemble, groups_by_tag
from .number_lines import decoded, read_text
from .simplices import FileMesh

_COMMENT = re.compile(r"\$.*|^(?:#|//).*", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*INCLUDE[ \t]+(?:'([^']*)'|(\S+))", re.MULTILINE | re.IGNORECASE)
_BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK.*", re.MULTILINE)
_SMALL_FIELD = 8  # characters; a large field has twice as many
_DATA_END = 72  # the column after which a line has only the mark of its continuation
_FIELDS_IN_LINE = 8
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # as in 1.5-3

# The shape, the number of corners, and the most nodes of each card.
_ELEMENTS = {
    **dict.fromkeys(["CBAR", "CBEAM", "CROD", "CTUBE"], ("line", 2, 2)),
    **dict.fromkeys(["CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"], ("triangle", 3, 3)),
    **dict.fromkeys(["CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX"], ("triangle", 3, 6)),
    **dict.fromkeys(
        ["CQUAD4", "CQUADR", "CSHEAR", "CPLSTN4", "CPLSTS4", "CQUADX4"], ("quad", 4, 4)
    ),
    **dict.fromkeys(["CQUAD8", "CPLSTN8", "CPLSTS8", "CQUADX8"], ("quad", 4, 8)),
    **dict.fromkeys(["CQUAD", "CQUAD9", "CQUADX"], ("quad", 4, 9)),
    **dict.fromkeys(["CPYRAM", "CPYRA"], ("pyramid", 5, 5)),
    "CTETRA": ("tetra", 4, 10),
    "CPENTA": ("wedge", 6, 6),
    "CHEXA": ("hexahedron", 8, 8),
}
# Any other card that starts with C is an element too, except for coordinate systems.
_OTHER_ELEMENT = re.compile(r"C(?!ORD|END)\w+|RB(?:E|AR)\w*|MPC")
_UNREAD = re.compile(r"=.*|BEGIN|CTRIAX6|EGRID|GRIDG")  # copies, superelements and generators

_Cards = dict[str, list[list[str]]]


def read(path: Path) -> FileMesh:
    """Read a mesh, whose faces' property numbers name its parts."""
    cards = _cards(_bulk_data(path))
    for name in filter(_UNREAD.fullmatch, cards):
        raise InputError(
            f"'{path}' has '{name}' cards, which are not supported. List every node as a GRID, "
            "and every cell as a CTRIA3, a CQUAD4 or a CTETRA"
        )
    grids = _table(cards.get("GRID", []), width=5)
    _check_basic_system(path, cards, systems=grids[:, 1])
    nodes = Numbering(_integers(grids[:, 0]), "GRID")
    blocks = [_block(name, rows, nodes) for name, rows in cards.items() if name in _ELEMENTS]
    mesh = assemble(path, _floats(grids[:, 2:]), blocks)
    if others := [name for name in cards if name not in _ELEMENTS and _OTHER_ELEMENT.match(name)]:
        mesh.notes.append(f"'{path}' has cards that are left out: {', '.join(others)}")
    return mesh


def _bulk_data(path: Path) -> str:
    """The text between BEGIN BULK and ENDDATA. A file of bulk data alone may lack them."""
    *control, bulk = _BEGIN_BULK.split(_expanded_text([path]).upper(), maxsplit=1)
    bulk, end, _ = bulk.partition("ENDDATA")
    if not end and (control or read_text(path).startswith(b"$ Created by Gmsh")):
        raise EOFError("it has no ENDDATA")
    return bulk


def _expanded_text(chain: list[Path]) -> str:
    """The text of the last file in a chain of includes, with its includes and without comments."""

    def included_text(line: re.Match[str]) -> str:
        name = "".join(map(str.strip, (line[1] or line[2] or "").splitlines())).replace("\\", "/")
        places = [chain[-1].parent / name, chain[0].parent / name]
        included = next(filter(Path.is_file, places), None)
        if included is None:
            raise InputError(
                f"'{chain[-1]}' includes '{places[0]}', which is missing. Copy it there"
            )
        if any(map(included.samefile, chain)):
            raise InputError(f"'{included}' includes itself. Remove that INCLUDE line")
        return _expanded_text([*chain, included])

    text = _COMMENT.sub("", decoded(read_text(chain[-1])))
    return _INCLUDE.sub(included_text, text)


def _cards(bulk: str) -> _Cards:
    """The data fields of each card, by the card's name."""
    cards = defaultdict(list)
    card: list[str] = []
    for line in filter(str.strip, bulk.splitlines()):
        name, data = _fields(line)
        if name and name[0] not in "+*":
            card = []
            cards[name.split()[0].rstrip("*_")].append(card)  # meshio writes CTETRA_
        card += data
    return dict(cards)


def _fields(line: str) -> tuple[str, list[str]]:
    """The first field of a line, and its data fields with blank ones at their end."""
    if "," not in line:
        line = line.expandtabs(_SMALL_FIELD)
        name = line[:_SMALL_FIELD].strip()
        width = _SMALL_FIELD * (2 if "*" in name else 1)
        return name, [line[at : at + width] for at in range(_SMALL_FIELD, _DATA_END, width)]
    name, *data = (field.strip() for field in line.split(","))
    count = _FIELDS_IN_LINE // (2 if "*" in name else 1)
    has_mark = len(data) == count + 1 and not data[count].isdecimal()
    return name, data[:count] if has_mark else data + [""] * (count - len(data))


def _table(cards: list[list[str]], width: int) -> np.ndarray:
    """The first fields of each card, as text."""
    blanks = [""] * width
    table = np.array([(card + blanks)[:width] for card in cards], str).reshape(-1, width)
    return np.char.strip(table)


def _integers(fields: np.ndarray) -> np.ndarray:
    return np.where(fields == "", "0", fields).astype(int)


def _floats(fields: np.ndarray) -> np.ndarray:
    text = " ".join(np.where(fields == "", "0", fields).ravel()).replace("D", "E")
    return np.array(_BARE_EXPONENT.sub("E", text).split(), float).reshape(fields.shape)


def _check_basic_system(path: Path, cards: _Cards, systems: np.ndarray) -> None:
    """Refuse nodes in a local coordinate system. meshio writes tags in its place, with no CORD."""
    defaults = _table(cards.get("GRDSET", []), width=2)[:, 1]
    used = set(_integers(systems)) | set(_integers(defaults))
    for name, rows in cards.items():
        if name.startswith("CORD") and used & set(_integers(_table(rows, width=1)[:, 0])):
            raise InputError(
                f"'{path}' places nodes in a local coordinate system ({name}), which is not "
                "supported. Export it with all GRID cards in the basic system"
            )


def _block(name: str, cards: list[list[str]], nodes: Numbering) -> Block:
    shape, corner_count, node_count = _ELEMENTS[name]
    table = _integers(_table(cards, width=2 + node_count))
    numbers = table[:, 2:]
    corners = numbers[:, :corner_count]
    if not corners.all():
        raise EOFError(f"a {name} card has too few nodes")
    if numbers[:, corner_count:].any():  # a missing middle node is replaced by a corner
        numbers = np.where(numbers == 0, corners[:, :1], numbers)
    else:
        numbers = corners
    groups = groups_by_tag(table[:, 1], names={0: []})
    return Block(shape, nodes.positions(numbers), groups)
