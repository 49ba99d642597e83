"""Nested dictionaries and lists as an HDF5 file.

Each array is a dataset. The rest is JSON in the text dataset `outline`, in which
{"$dataset": PATH} stands for the array at PATH.
"""

import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from ...core.files.hdf5 import in_memory, open_file

_OUTLINE = "outline"
_ARRAY_KEY = "$dataset"


def to_bytes(tree: Any) -> bytes:
    """The content of an HDF5 file that holds the tree. Tuples become lists."""
    buffer = io.BytesIO()
    with in_memory(buffer) as file:
        outline = _store_arrays(tree, file, path="")
        file[_OUTLINE] = json.dumps(outline)
    return buffer.getvalue()


def from_file(path: Path) -> Any:
    """The tree in a file whose content came from `to_bytes`."""
    with open_file(path) as file:

        def load_array(node: dict[str, Any]) -> Any:
            if _ARRAY_KEY in node:
                return file[node[_ARRAY_KEY]][...]
            return node

        return json.loads(file[_OUTLINE][()], object_hook=load_array)


def _store_arrays(node: Any, file: Any, path: str) -> Any:
    """Write the node's arrays to the file under `path`, and return the node's outline."""
    if isinstance(node, np.ndarray):
        file[path] = node
        return {_ARRAY_KEY: path}
    if isinstance(node, dict):
        return {key: _store_arrays(child, file, f"{path}/{key}") for key, child in node.items()}
    if isinstance(node, list | tuple):
        return [_store_arrays(child, file, f"{path}/{n}") for n, child in enumerate(node)]
    if isinstance(node, np.generic):
        return node.item()
    return node
