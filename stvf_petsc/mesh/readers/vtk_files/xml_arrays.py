"""The arrays in VTK's XML files, in each of their encodings."""

import base64
import binascii
import re
import zlib
from bisect import bisect_right
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ....core.errors import InputError
from ....core.files.access import damaged
from ..markup import numbers, own_text, parse_xml

# The start of the section whose raw bytes are not XML, up to the mark before its first byte.
_APPENDED = re.compile(rb"<AppendedData([^>]*)(?<!/)>\s*_")
# A header and its data may be encoded one after the other, each with its own padding.
_BASE64_RUN = re.compile(rb"[^=]+=*")
_NUMBER_TYPE = re.compile(r"U?Int(8|16|32|64)|Float(32|64)", re.IGNORECASE)


class XmlFile:
    """The elements of one file, and the arrays that they describe."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content = path.read_bytes()
        self._appended = memoryview(b"")
        self._is_raw = False
        if start := _APPENDED.search(content):
            self._appended = memoryview(content)[start.end() :]
            self._is_raw = b"base64" not in start[1]
            content = content[: start.start()] + b"</VTKFile>"
        self.root = parse_xml(content, path)
        if self.root.tag != "VTKFile":
            raise damaged(path, "mesh file", f"it starts with <{self.root.tag}>, not <VTKFile>")
        if (section := self.root.find("AppendedData")) is not None:  # in a file in UTF-16
            self._appended = memoryview(own_text(section).removeprefix("_").encode())
        self._is_big_endian = self.root.get("byte_order") == "BigEndian"
        self._header_type = self._dtype(self.root.get("header_type", "UInt32"))
        offsets = [item.get("offset", "").strip() for item in self.root.iter()]
        self._offsets = sorted(int(offset) for offset in offsets if offset)

    def array(self, item: Element, length: int) -> np.ndarray:
        """The `length` rows of a DataArray, with a column for each of its components."""
        dtype = self._dtype(item.attrib["type"])
        components = max(int(item.get("NumberOfComponents") or 1), 1)
        count = length * components
        if count == 0:
            found = np.empty(0, dtype)
        elif item.get("format", "ascii").lower() == "ascii":
            found = numbers(own_text(item), dtype.newbyteorder("="))
        else:
            data = self._without_header(self._stored_bytes(item))
            found = np.frombuffer(data, dtype, count=min(count, len(data) // dtype.itemsize))
        if len(found) < count:
            name = item.get("Name", "Points")
            raise EOFError(f"its array {name} has {len(found)} of {count} numbers")
        return found[:count].reshape(length, components).astype(found.dtype.newbyteorder("="))

    def arrays(self, section: Element | None, length: int) -> dict[str, np.ndarray]:
        """The arrays of numbers in a section such as PointData, by their names."""
        return {
            item.get("Name", "unnamed"): self.array(item, length)
            for item in ([] if section is None else section)
            if _NUMBER_TYPE.fullmatch(item.get("type", ""))
        }

    def _dtype(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(">" if self._is_big_endian else "<")

    def _stored_bytes(self, item: Element) -> memoryview:
        """The bytes of an array from its header on. Those of other arrays may follow."""
        if item.attrib["format"].lower() != "appended":
            return _from_base64(own_text(item).encode())
        start = int(item.attrib["offset"])
        if self._is_raw:
            return self._appended[start:]
        following = bisect_right(self._offsets, start)
        end = self._offsets[following] if following < len(self._offsets) else None
        text, _, _ = bytes(self._appended[start:end]).partition(b"<")
        return _from_base64(text)

    def _without_header(self, stored: memoryview) -> memoryview | bytes:
        """The data of an array.

        If they are compressed, the header has the number of blocks, the size of a full block,
        that of the last, and each one's compressed size. Otherwise it is a single size.
        """
        word = self._header_type.itemsize
        if not self.root.get("compressor"):
            (size,) = self._header(stored, 1)
            return stored[word : word + size]
        block_count, full_size, _ = self._header(stored, 3)
        start = (3 + block_count) * word
        blocks = []
        for size in self._header(stored, 3 + block_count)[3:]:
            if start + size > len(stored):
                raise EOFError("it ends inside an array")
            blocks.append(self._decompressed(bytes(stored[start : start + size]), full_size))
            start += size
        return b"".join(blocks)

    def _header(self, stored: memoryview, count: int) -> list[int]:
        if count * self._header_type.itemsize > len(stored):
            raise EOFError("it ends inside an array")
        return np.frombuffer(stored, self._header_type, count).tolist()

    def _decompressed(self, block: bytes, full_size: int) -> bytes:
        compressor = self.root.get("compressor")
        if compressor == "vtkZLibDataCompressor":
            return zlib.decompress(block)
        import imagecodecs

        try:
            if compressor == "vtkLZ4DataCompressor":
                return imagecodecs.lz4_decode(block, out=full_size)
            if compressor == "vtkLZMADataCompressor":
                return imagecodecs.lzma_decode(block, out=full_size)
        except RuntimeError as error:
            raise damaged(self.path, "mesh file", str(error)) from None
        raise InputError(
            f"'{self.path}' is compressed by {compressor}, which is not known. "
            "Save it with ZLib, LZ4 or LZMA, or without compression"
        )


def _from_base64(text: bytes) -> memoryview:
    try:
        return memoryview(b"".join(map(base64.b64decode, _BASE64_RUN.findall(text))))
    except binascii.Error:
        raise EOFError("an array in base64 is incomplete") from None
