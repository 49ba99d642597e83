"""Reading HDF5's virtual datasets, one source at a time.

HDF5 itself holds all sources open. In place of one that it cannot open, or that lacks the dataset,
it reads zeros and gives no error.
"""

import errno
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError

_SAME_FILE = "."  # as the name of a source


class VirtualDataset:
    """Stands for an h5py dataset. Indexing it reads all its sources, or raises an error."""

    def __init__(self, dataset: Any, *, open_file: Callable[[Path], Any]) -> None:
        self._dataset = dataset
        self._open_file = open_file
        self._path = Path(dataset.file.filename)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dataset, name)

    def __len__(self) -> int:
        return len(self._dataset)

    def __getitem__(self, selection: Any) -> Any:
        dataset = self._dataset
        values = np.full(dataset.shape, dataset.fillvalue, dataset.dtype)
        properties = dataset.id.get_create_plist()
        for number in range(properties.get_virtual_count()):
            source_path = self._find(properties.get_virtual_filename(number))
            try:
                with self._open_file(source_path) as file:
                    self._copy(file, properties, number, values)
            except OSError as error:
                raise self._unreadable(source_path, error) from None
        return values[selection]

    def _find(self, file_name: str) -> Path:
        """The places are those in which HDF5 looks for a source."""
        if file_name == _SAME_FILE:
            return self._path
        source = Path(file_name)
        folder = self._path.parent
        for place in (folder / source, folder / source.name, source):
            if place.exists():
                return place
        raise InputError(f"'{self._path}' needs the file {source.name}. Put that beside it")

    def _copy(self, file: Any, properties: Any, number: int, values: np.ndarray) -> None:
        """Fill the part of `values` that the source with this `number` stands for."""
        import h5py

        name = properties.get_virtual_dsetname(number)
        source = file.get(name)
        if not isinstance(source, h5py.Dataset):
            raise self._mismatch(file, f"has no dataset {name}")
        target = _within(properties.get_virtual_vspace(number), values.shape)
        chosen = _within(properties.get_virtual_srcspace(number), source.shape)
        fits = target is not None and chosen is not None
        if not fits or chosen.get_select_npoints() != target.get_select_npoints():
            raise self._mismatch(file, f"has a dataset {name} of the wrong shape, {source.shape}")
        if not source.is_virtual:
            source.id.read(target, chosen, values)
            return
        whole = VirtualDataset(source, open_file=self._open_file)[...]
        with h5py.File(io.BytesIO(), "w") as in_memory:
            in_memory.create_dataset("whole", data=whole).id.read(target, chosen, values)

    def _mismatch(self, file: Any, fault: str) -> InputError:
        return InputError(
            f"'{self._path}' needs the file {Path(file.filename).name}, which {fault}. "
            "Put the file that was written with it beside it"
        )

    def _unreadable(self, source: Path, error: OSError) -> InputError:
        start = f"'{self._path}' needs the file {source.name}, which"
        if not error.errno:
            return InputError(f"{start} is truncated or damaged: {error}. Copy it again")
        remedy = "Raise `ulimit -n`" if error.errno == errno.EMFILE else "Make it readable"
        return InputError(f"{start} cannot be read: {os.strerror(error.errno)}. {remedy}")


def _within(selection: Any, shape: tuple[int, ...] | None) -> Any:
    """The same selection in an array of this shape, or None if it does not fit there.

    One that has no end, as for a source that grows, ends with the array.
    """
    from h5py import h5s

    if shape is None:
        return None
    space = h5s.create_simple(shape)
    if selection.get_select_type() == h5s.SEL_ALL:
        return space
    if selection.get_select_type() == h5s.SEL_NONE:
        space.select_none()
        return space
    if selection.get_simple_extent_ndims() != len(shape):
        return None
    if selection.is_regular_hyperslab():
        _, _, count, block = selection.get_regular_hyperslab()
        if h5s.UNLIMITED in count + block:
            selection.select_hyperslab((0,) * len(shape), shape, op=h5s.SELECT_AND)
    selection.extent_copy(space)
    return selection if selection.select_valid() else None
