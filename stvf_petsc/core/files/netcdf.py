"""Opening netCDF files. From a classic file that is cut off, the library would read zeros."""

import math
import mmap
import os
from pathlib import Path
from typing import Any, BinaryIO

_CLASSIC_SIGNATURE = b"CDF"
# The bytes of each type of number, by the type's code in the header.
_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}
_WORD = 4  # everything is padded to a multiple of this many bytes


def open_file(path: Path) -> Any:
    """A `netCDF4.Dataset` that gives arrays as they are stored. An EOFError means it is cut off."""
    import netCDF4

    size = path.stat().st_size
    with path.open("rb") as stream:
        if stream.read(len(_CLASSIC_SIGNATURE)) == _CLASSIC_SIGNATURE:
            needed = _ClassicHeader(stream).end_of_data()
            if size < needed:
                raise EOFError(f"it has {size} of {needed} bytes")
            file = netCDF4.Dataset(path.resolve())
        else:  # HDF5, whose locks are avoided by opening it as memory
            content = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            file = netCDF4.Dataset("in memory", memory=content)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


class _ClassicHeader:
    """Reads the header of the formats CDF-1, CDF-2 and CDF-5, from its version byte on."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        version = self._integer(1)
        self._count_bytes = 8 if version == 5 else 4
        self._offset_bytes = 4 if version == 1 else 8

    def end_of_data(self) -> int:
        """The place after the last byte of any variable."""
        record_count = self._count()  # or -1 if the writer could not know it
        lengths = []
        for _ in self._list():
            self._skip(self._count())  # the name
            lengths.append(self._count())
        self._skip_attributes()

        ends = [0]
        in_first_record = []
        for _ in self._list():
            self._skip(self._count())  # the name
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = _TYPE_SIZES[self._integer(_WORD)] * math.prod(filter(None, shape))
            self._count()  # the padded size, which overflows for a large variable
            end = self._integer(self._offset_bytes) + size
            if 0 in shape:  # the length of the dimension that counts the records
                in_first_record.append((end, size))
            else:
                ends.append(end)
        if record_count > 0:
            earlier_records = (record_count - 1) * sum(size for _, size in in_first_record)
            ends += [end + earlier_records for end, _ in in_first_record]
        return max(ends)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip(self._count())  # the name
            self._skip(_TYPE_SIZES[self._integer(_WORD)] * self._count())

    def _list(self) -> range:
        self._integer(_WORD)  # what it is a list of
        return range(self._count())

    def _skip(self, size: int) -> None:
        if size < 0:
            raise SyntaxError("its header has a negative length")
        self._stream.seek(size + -size % _WORD, os.SEEK_CUR)

    def _count(self) -> int:
        return self._integer(self._count_bytes)

    def _integer(self, size: int) -> int:
        stored = self._stream.read(size)
        if len(stored) < size:
            raise EOFError("it ends inside its header")
        return int.from_bytes(stored, "big", signed=True)
