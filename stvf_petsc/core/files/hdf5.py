"""Opening HDF5 files, without HDF5's own file locks, and filling them.

Datasets are made through h5py's low-level interface, as its classes take twice as long.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError

_SAME_FILE = "."  # as the source of a virtual dataset


@contextmanager
def datasets(path: Path, only: Collection[str] | None = None) -> Iterator[dict[str, Any]]:
    """Open the file for the block, and yield its datasets by their full names.

    They are all that it has, or those among the names in `only`.
    """
    import h5py

    named: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            named[name] = item

    with h5py.File(path, "r", locking=False) as file:
        if only is None:
            file.visititems(collect)
        else:
            for name in only:
                collect(name, file.get(name))
        # HDF5 would read zeros from a source file that is missing or damaged.
        for name in _source_files(named.values()):
            source = path.parent / name
            if not source.exists():
                raise InputError(f"'{path}' needs the file {source.name}. Put that beside it")
            h5py.File(source, "r", locking=False).close()
        yield named


def in_memory(image: BinaryIO) -> Any:
    """A new HDF5 file that is built in `image`: HDF5 may crash when a disk fills up under it."""
    import h5py

    return h5py.File(image, "w")


def add_dataset(file: Any, name: str, array: np.ndarray) -> None:
    """Store an array of numbers in the file's root group."""
    from h5py import h5s

    dataset = _new_dataset(file, name, array.dtype, array.shape, _creation_properties())
    dataset.write(h5s.ALL, h5s.ALL, np.ascontiguousarray(array))


def add_virtual_dataset(
    file: Any, name: str, dtype: np.dtype, parts: Sequence[tuple[str, tuple[int, ...]]]
) -> None:
    """Show the rows of other files' datasets of this name as one dataset.

    Each of the `parts` is the name of a file, and the shape of the dataset in it.
    """
    from h5py import h5s

    row_shape = parts[0][1][1:]
    whole_shape = (sum(shape[0] for _, shape in parts), *row_shape)
    whole = h5s.create_simple(whole_shape)
    properties = _creation_properties()
    start = [0] * len(whole_shape)
    for source, shape in parts:
        if shape[0] > 0:
            whole.select_hyperslab(tuple(start), count=(1,) * len(shape), block=shape)
            properties.set_virtual(whole, source.encode(), name.encode(), h5s.create_simple(shape))
        start[0] += shape[0]
    _new_dataset(file, name, dtype, whole_shape, properties)


def frame_files(folder: Path) -> list[Path]:
    """The main file of each frame in an output folder, in the order of their numbers."""
    files = [file for file in folder.glob("frames/*.h5") if file.stem.isdecimal()]
    return sorted(files, key=lambda file: int(file.stem))


def _creation_properties() -> Any:
    from h5py import h5p

    properties = h5p.create(h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)  # so that equal data give equal files
    return properties


def _new_dataset(
    file: Any, name: str, dtype: np.dtype, shape: tuple[int, ...], properties: Any
) -> Any:
    from h5py import h5d, h5s, h5t

    return h5d.create(
        file.id, name.encode(), h5t.py_create(dtype), h5s.create_simple(shape), dcpl=properties
    )


def _source_files(all_datasets: Iterable[Any]) -> set[str]:
    """The names of the other files from which the virtual datasets take their values."""
    names: set[str] = set()
    for dataset in all_datasets:
        if dataset.is_virtual:
            properties = dataset.id.get_create_plist()
            sources = range(properties.get_virtual_count())
            names.update(properties.get_virtual_filename(source) for source in sources)
    return names - {_SAME_FILE}
