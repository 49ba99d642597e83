"""Opening HDF5 files, without HDF5's own file locks, and filling them.

Datasets are made through h5py's low-level interface, as its classes take twice as long.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputError
from .virtual import VirtualDataset

# Within a process, HDF5 shares a file among all who open it with the same driver, and refuses those
# whose locking differs from the first's. The first way keeps clear of the script's files and of all
# locks. A file of the latest format that is being written can only be shared: with the script, in
# one of the next three ways, or with a program that allows readers.
_WAYS_TO_OPEN: tuple[dict[str, Any], ...] = (
    {"driver": "stdio", "locking": False},
    {"locking": False},
    {},
    {"locking": True},
    {"locking": False, "swmr": True},
)


def open_file(path: Path) -> Any:
    """Open any HDF5 file for reading, whoever else has it open. Use the result in a `with`."""
    import h5py
    from h5py._objects import phil as h5py_lock

    with h5py_lock:  # otherwise another thread may close a file between its listing and its flush
        _flush_open_files()
    causes = []
    for way in _WAYS_TO_OPEN:
        try:
            return h5py.File(path, "r", **way)
        except OSError as error:
            causes.append(error)
    raise _reason_for_failure(path, causes)


@contextmanager
def datasets(path: Path, only: Collection[str] | None = None) -> Iterator[dict[str, Any]]:
    """Open the file for the block, and yield its datasets by their full names.

    They are all that it has, or those among the names in `only`, which may lead through links.
    """
    with open_file(path) as file:
        yield datasets_in(file, only)


def datasets_in(file: Any, only: Collection[str] | None = None) -> dict[str, Any]:
    """An open file's datasets by their full names: all, or those among the names in `only`."""
    import h5py

    named: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            named[name] = VirtualDataset(item, open_file=open_file) if item.is_virtual else item

    if only is None:
        file.visititems(collect)
    else:
        for name in only:
            collect(name, file.get(name))
    return named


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


def _flush_open_files() -> None:
    """Have HDF5 write out what it still holds of the files that this process is writing."""
    from h5py import h5f, h5fd, h5i

    # A script may keep a dataset or a group, and not its file.
    for item in h5f.get_obj_ids(types=h5f.OBJ_FILE | h5f.OBJ_GROUP | h5f.OBJ_DATASET):
        file = h5i.get_file_id(item)
        is_written = file.get_intent() & h5f.ACC_RDWR
        # With the driver for MPI, a flush would wait for the other ranks.
        if is_written and file.get_access_plist().get_driver() == h5fd.SEC2:
            h5f.flush(file)


def _reason_for_failure(path: Path, causes: Sequence[OSError]) -> Exception:
    """The error for a file that has opened in none of the ways."""
    plain = causes[1]  # the default driver says more of the cause than the first
    if isinstance(plain, BlockingIOError):
        return InputError(
            f"another program has locked '{path}'. Close it there, or unset HDF5_USE_FILE_LOCKING"
        )
    if "already open for write" in str(plain):
        return InputError(
            f"another program is writing '{path}', or has ended without closing it. Close it "
            "there, or run `h5clear -s` on it"
        )
    return plain
