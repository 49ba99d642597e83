"""The arrays that XDMF's data items describe."""

import bz2
import gzip
import math
import re
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....core.files.access import damaged, reading
from ....core.files.hdf5 import datasets
from ..markup import numbers
from .document import Node

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u", "short": "i"}
_FIXED_PRECISIONS = {"char": "1", "uchar": "1", "short": "2"}
_BYTE_ORDERS: dict[str, Any] = {"big": ">", "little": "<"}
_OPENERS: dict[str, Any] = {"zlib": gzip.open, "bzip2": bz2.open}
# FILE:DATASET. The file may have a drive's letter, and the dataset's name may have colons.
_HDF5_LOCATION = re.compile(r"((?:\w+://|[A-Za-z]:[\\/])?[^:]+):(.+)", re.DOTALL)
_JOIN = re.compile(r"JOIN\(\$\d+(,\$\d+)*\)", re.IGNORECASE)


def array_of(node: Node) -> np.ndarray:
    """The array of the first data item in an element such as Geometry."""
    items = node.children("DataItem")
    if not items:
        raise SyntaxError(f"its <{node.element.tag}> has no DataItem")
    return array(items[0])


def array(item: Node, selection: tuple[slice, ...] = ()) -> np.ndarray:
    """The array of a data item, or a `selection` from it."""
    item_type = item.get("ItemType", "Type", default="Uniform").lower()
    if item_type == "hyperslab":
        return _hyperslab(item)[selection]
    if item_type == "function":
        return _function(item)[selection]
    if item_type != "uniform":
        raise ValueError(f"it has a DataItem of the type {item_type}")
    storage = item.get("Format", default="XML").upper()
    if storage.startswith(("HDF", "H5")):
        return _from_hdf5(item, selection)
    if storage == "XML":
        return _shaped(numbers(item.text, _dtype(item)), item)[selection]
    if storage == "BINARY":
        return _shaped(_from_binary_file(item), item)[selection]
    raise ValueError(f"it has a DataItem in the format {storage}")


def dimensions(node: Node) -> tuple[int, ...]:
    """The shape that an element declares."""
    return tuple(int(length) for length in node.get("Dimensions").split())


def _dtype(item: Node) -> np.dtype:
    name = item.get("NumberType", "DataType", default="Float").lower()
    if name not in _KINDS:
        raise ValueError(f"it has numbers of the type {name}")
    precision = _FIXED_PRECISIONS.get(name) or item.get("Precision", default="4")
    return np.dtype(_KINDS[name] + precision)


def _shaped(found: np.ndarray, item: Node) -> np.ndarray:
    shape = dimensions(item) or found.shape
    count = math.prod(shape)
    if found.size < count:
        raise EOFError(f"a DataItem has {found.size} of {count} numbers")
    if found.size > count:
        raise SyntaxError(f"a DataItem has {found.size} numbers, and announces {count}")
    return found.reshape(shape)


def _hyperslab(item: Node) -> np.ndarray:
    """A part of the second item inside. The first has the start, stride and count of each axis."""
    ranges, source = item.children("DataItem")
    table = array(ranges).astype(int).reshape(3, -1)
    selection = [slice(start, start + stride * count, stride) for start, stride, count in table.T]
    return array(source, tuple(selection))


def _function(item: Node) -> np.ndarray:
    """The items inside as columns, which is what JOIN($0, $1) means."""
    expression = "".join(item.get("Function").split())
    if not _JOIN.fullmatch(expression):
        raise ValueError(f"it has a DataItem with the function {expression}")
    arguments = item.children("DataItem")
    indices = map(int, re.findall(r"\d+", expression))
    return np.column_stack([array(arguments[index]).ravel() for index in indices])


def _from_hdf5(item: Node, selection: tuple[slice, ...]) -> np.ndarray:
    location = _HDF5_LOCATION.fullmatch(item.text)
    if not location:
        raise SyntaxError("a DataItem does not name FILE:DATASET")
    path = item.file(location[1])
    name = location[2].strip()
    if "|" in name:
        raise ValueError(f"it selects a part of a dataset by {name}")
    remedy = f"'{item.path}' has its arrays there, so copy it too"
    with reading(path, "HDF5 file", remedy), datasets(path, only=[name]) as named:
        if name not in named:
            raise InputError(
                f"'{path}' lacks the dataset {name}, which '{item.path}' names. "
                "Copy both files from the same run"
            )
        dataset = named[name]
        if selection and len(selection) == dataset.ndim:
            return dataset[selection]
        found = np.asarray(dataset[()])
    # Writers are careless with the dimensions, so only a selection relies on them.
    return _shaped(found, item)[selection] if selection else found


def _from_binary_file(item: Node) -> np.ndarray:
    path = item.file(item.text)
    dtype = _dtype(item).newbyteorder(_BYTE_ORDERS.get(item.get("Endian").lower(), "="))
    opener = _OPENERS.get(item.get("Compression").lower(), open)
    size = math.prod(dimensions(item)) * dtype.itemsize
    remedy = f"'{item.path}' has an array there, so copy it too"
    with reading(path, "file", remedy), opener(path, "rb") as file:
        file.seek(int(item.get("Seek", default="0")))
        stored = file.read(size)
    if len(stored) < size:
        raise damaged(path, "file", f"it has {len(stored)} of an array's {size} bytes")
    return np.frombuffer(stored, dtype).astype(_dtype(item))
