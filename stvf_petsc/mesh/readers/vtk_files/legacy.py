"""VTK's legacy files, of the versions 1.0 to 5.1, as text or binary."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from ....core.errors import InputError
from ....core.files.text import plain_bytes
from ..markup import numbers
from ..piece import Piece, record_starts
from . import cells as vtk_cells
from .cells import Arrays, Cells

_SIGNATURE = re.compile(rb"\s*#\s*vtk\s+DataFile", re.IGNORECASE)
_BINARY_HEADER = re.compile(rb"[^\n]*\n[^\n]*\n\s*BINARY\s", re.IGNORECASE)
_WORD = re.compile(rb"\s*(\S+)")
_TYPES = {
    "bit": "u1",
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "vtkidtype": "i4",
    "long": "i8",
    "unsigned_long": "u8",
    "float": "f4",
    "double": "f8",
    "vtktypefloat32": "f4",
    "vtktypefloat64": "f8",
    **{f"vtktypeint{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
_STRUCTURED = "STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID"
_POLYGONAL_SECTIONS = "VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"
_AXES = "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"
# The attributes whose line has a name and a type, and their numbers of components.
_COMPONENTS = {
    "VECTORS": 3,
    "NORMALS": 3,
    "TENSORS": 9,
    "TENSORS6": 6,
    "GLOBAL_IDS": 1,
    "PEDIGREE_IDS": 1,
    "EDGE_FLAGS": 1,
}


def starts(head: bytes) -> bool:
    """Whether these are the first bytes of a legacy file."""
    return bool(_SIGNATURE.match(plain_bytes(head)))


def read(path: Path) -> Piece:
    """The data set in a file."""
    scanner = _Scanner(path.read_bytes())
    if scanner.word().upper() != "DATASET":
        raise InputError(f"'{path}' holds no DATASET. Save the mesh, and not only its data")
    kind = scanner.word().upper()
    if kind not in ("UNSTRUCTURED_GRID", "POLYDATA", *_STRUCTURED):
        scanner.word()  # the file must not end here
        raise InputError(
            f"'{path}' holds a {kind}, which is not read as a mesh. If ParaView shows cells, "
            "apply its filter Merge Blocks and save the result as .vtu"
        )
    sections = _Sections(scanner)
    while scanner.next_word():
        sections.read_next()
    cells = sections.cells(kind, path)
    return vtk_cells.piece(
        sections.points(kind),
        cells,
        point_data=sections.data["POINT_DATA"],
        cell_data=sections.data["CELL_DATA"],
        path=path,
    )


class _Scanner:
    """Reads words and arrays one after the other, from the end of the header on."""

    def __init__(self, raw: bytes) -> None:
        self.is_binary = bool(_BINARY_HEADER.match(raw))
        self._content = raw if self.is_binary else plain_bytes(raw).lstrip() + b"\n"
        self._position = 0
        if not self.is_binary:
            is_blank = np.frombuffer(self._content, np.uint8) <= ord(" ")
            self._word_ends = 1 + np.flatnonzero(~is_blank[:-1] & is_blank[1:])
        self.rest_of_line()  # the version
        self.rest_of_line()  # the title, which some writers leave out
        if self.next_word() != "DATASET" and self.word().upper() not in ("ASCII", "BINARY"):
            raise SyntaxError("its third line says neither ASCII nor BINARY")

    def next_word(self) -> str:
        """The word that comes next, in capitals, or "" at the end. It stays unread."""
        found = _WORD.match(self._content, self._position)
        return found[1].decode("latin-1").upper() if found else ""

    def word(self) -> str:
        found = _WORD.match(self._content, self._position)
        if not found:
            raise EOFError("it ends inside a section")
        self._position = found.end()
        return unquote(found[1].decode(errors="replace"))

    def count(self) -> int:
        word = self.word()
        if not word.isdecimal():
            raise SyntaxError(f"it has {word[:20]!r} in place of a count")
        return int(word)

    def rest_of_line(self) -> bytes:
        end = self._content.find(b"\n", self._position)
        if end < 0:
            raise EOFError("it ends inside a section")
        return self._take(end + 1 - self._position)

    def array(self, length: int, type_name: str, components: int = 1) -> np.ndarray:
        """The numbers in so many rows. Any METADATA that follow them are passed over."""
        count = length * components
        if type_name.lower() not in _TYPES:
            self.word()  # the file must not end here
            raise ValueError(f"it has an array of the type {type_name[:20]!r}")
        dtype = np.dtype(_TYPES[type_name.lower()])
        if count == 0:
            found = np.empty(0, dtype)
        elif not self.is_binary:
            found = self._text_array(count, dtype)
        elif type_name.lower() == "bit":
            self.rest_of_line()
            found = np.unpackbits(np.frombuffer(self._take((count + 7) // 8), dtype), count=count)
        else:
            self.rest_of_line()
            stored = self._take(count * dtype.itemsize)
            found = np.frombuffer(stored, dtype.newbyteorder(">")).astype(dtype)
        self._skip_metadata(components)
        return found

    def skip_strings(self, count: int) -> None:
        """Pass over an array of texts: each is a line, or in a binary file follows its length."""
        self.rest_of_line()
        for _ in range(count):
            if self.is_binary:
                # The first two bits say how many bytes the length has.
                first = self._take(1)[0]
                further = self._take((7, 3, 1, 0)[first >> 6])
                self._take(int.from_bytes(bytes([first & 0b111111]) + further, "big"))
            else:
                self.rest_of_line()
        self._skip_metadata(components=1)

    def _skip_metadata(self, components: int) -> None:
        """Pass over the lines up to a blank one. A component's name may be a blank line too."""
        if self.next_word() != "METADATA":
            return
        self.word()
        if self.next_word() == "COMPONENT_NAMES":
            self.word()
            for _ in range(components):
                self.rest_of_line()
        self.rest_of_line()
        while self.next_word() and self.rest_of_line().strip():
            pass

    def _text_array(self, count: int, dtype: np.dtype) -> np.ndarray:
        last = np.searchsorted(self._word_ends, self._position, side="right") + count - 1
        if last >= len(self._word_ends):
            raise EOFError("it ends inside an array")
        return numbers(self._take(int(self._word_ends[last]) - self._position), dtype)

    def _take(self, size: int) -> bytes:
        start = self._position
        self._position += size
        if self._position > len(self._content):
            raise EOFError("it ends inside an array")
        return self._content[start : self._position]


class _Sections:
    """Collects the sections of a data set, and makes its points and cells from them."""

    def __init__(self, scanner: _Scanner) -> None:
        self._scanner = scanner
        self._geometry: Arrays = {"ORIGIN": np.zeros(3), "SPACING": np.ones(3)}
        self._sizes: Arrays = {}  # of the cells in each list, whose nodes are in `_geometry`
        self.data: dict[str, Arrays] = {"POINT_DATA": {}, "CELL_DATA": {}}
        self._arrays: Arrays = {}  # where attributes go; those of the whole data set are unused
        self._length = 0

    def read_next(self) -> None:
        scanner = self._scanner
        keyword = scanner.word().upper()
        if keyword in self.data:
            self._arrays = self.data[keyword]
            self._length = scanner.count()
        elif keyword == "POINTS":
            self._geometry[keyword] = scanner.array(scanner.count(), scanner.word(), components=3)
        elif keyword in _AXES:
            self._geometry[keyword] = scanner.array(scanner.count(), scanner.word())
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            triple = numbers(" ".join(scanner.word() for _ in range(3)), float)
            self._geometry[keyword.replace("ASPECT_RATIO", "SPACING")] = triple
        elif keyword == "CELL_TYPES":
            self._geometry[keyword] = scanner.array(scanner.count(), "int")
        elif keyword in ("CELLS", *_POLYGONAL_SECTIONS):
            self._sizes[keyword], self._geometry[keyword] = self._cell_list()
        elif keyword == "FIELD":
            self._read_field()
        else:
            self._read_attribute(keyword)

    def points(self, kind: str) -> np.ndarray:
        if kind == "RECTILINEAR_GRID":
            return vtk_cells.lattice([self._required(axis) for axis in _AXES])
        if kind == "STRUCTURED_POINTS":
            indices = vtk_cells.lattice([np.arange(n) for n in self._required("DIMENSIONS")])
            return self._geometry["ORIGIN"] + indices * self._geometry["SPACING"]
        return self._required("POINTS").reshape(-1, 3)

    def cells(self, kind: str, path: Path) -> Cells:
        if kind in _STRUCTURED:
            return vtk_cells.structured_cells(self._required("DIMENSIONS"), path)
        if kind == "UNSTRUCTURED_GRID" and "CELLS" in self._sizes:
            return Cells(
                self._required("CELL_TYPES"), self._sizes["CELLS"], self._geometry["CELLS"]
            )
        lists = []
        for section, cell_type in zip(_POLYGONAL_SECTIONS, vtk_cells.POLYGONAL_TYPES, strict=True):
            if section in self._sizes:
                sizes = self._sizes[section]
                lists.append(Cells(np.full(len(sizes), cell_type), sizes, self._geometry[section]))
        return Cells.chained(lists)

    def _required(self, keyword: str) -> np.ndarray:
        if keyword not in self._geometry:
            raise EOFError(f"it has no section {keyword}")
        return self._geometry[keyword]

    def _cell_list(self) -> tuple[np.ndarray, np.ndarray]:
        """The sizes and the nodes of cells. Before version 5.1, each cell starts with its size."""
        scanner = self._scanner
        count = scanner.count()
        length = scanner.count()
        if scanner.next_word() == "OFFSETS":
            scanner.word()
            offsets = scanner.array(count, scanner.word())
            scanner.word()  # CONNECTIVITY
            return np.diff(offsets.astype(int)), scanner.array(length, scanner.word())
        records = scanner.array(length, "int").astype(int)
        heads = record_starts(records + 1)
        if len(heads) != count:
            raise SyntaxError(f"it lists {len(heads)} cells where it announces {count}")
        return records[heads], np.delete(records, heads)

    def _read_field(self) -> None:
        scanner = self._scanner
        scanner.word()  # the field's own name
        for _ in range(scanner.count()):
            name = scanner.word()
            if name != "NULL_ARRAY":
                components = scanner.count()
                self._read_array(name, scanner.count(), components, scanner.word())

    def _read_attribute(self, keyword: str) -> None:
        scanner = self._scanner
        name = scanner.word()
        colour_type = "unsigned_char" if scanner.is_binary else "float"
        if keyword == "SCALARS":
            type_name = scanner.word()
            components = self._end_of_scalars_header()
            self._read_array(name, self._length, components, type_name)
        elif keyword in _COMPONENTS:
            self._read_array(name, self._length, _COMPONENTS[keyword], scanner.word())
        elif keyword == "TEXTURE_COORDINATES":
            self._read_array(name, self._length, scanner.count(), scanner.word())
        elif keyword == "COLOR_SCALARS":
            self._read_array(name, self._length, scanner.count(), colour_type)
            if not scanner.is_binary:  # VTK writes its bytes as shares of 255
                self._arrays[name] = np.round(255 * self._arrays[name])
        elif keyword == "LOOKUP_TABLE":
            scanner.array(scanner.count(), colour_type, components=4)
        else:
            raise ValueError(f"it has a section {keyword[:20]!r}")

    def _end_of_scalars_header(self) -> int:
        """Read the number of components, which may be left out, and the name of the colours."""
        scanner = self._scanner
        components = 1 if scanner.next_word() == "LOOKUP_TABLE" else scanner.count()
        if scanner.word().upper() != "LOOKUP_TABLE":
            raise SyntaxError("its SCALARS lack the line LOOKUP_TABLE")
        scanner.word()
        return components

    def _read_array(self, name: str, length: int, components: int, type_name: str) -> None:
        if type_name.lower() in ("string", "utf8_string"):
            self._scanner.skip_strings(length * components)
        else:
            found = self._scanner.array(length, type_name, components)
            self._arrays[name] = found.reshape(length, components)
