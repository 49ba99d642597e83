"""Arrays in the HDF5 files of other programs, with the conventions of MATLAB and netCDF."""

import os
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..limits import check_pixels
from .hdf5 import datasets, datasets_in, open_file

SUFFIXES = ".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".mat", ".nc", ".nc4"
# The formats that share those suffixes, by their first bytes, with how to make HDF5 of them.
_OLDER_FORMATS = {
    b"MATLAB 5": "a MAT-file older than version 7.3. Save it with MATLAB's -v7.3, or as CSV",
    b"CDF": "a classic netCDF file. Convert it with `nccopy -k nc4`",
    b"\x0e\x03\x13\x01": "an HDF4 file. Save its array as HDF5, or as .npy",
}
_NUMBER_KINDS = "biufc"
_MISSING_MARKS = "_FillValue", "missing_value"
_NO_COORDINATES = b"not a netCDF variable"  # in the name of an axis that has only a length


def array_names(path: Path) -> list[str]:
    """The arrays of numbers that a file offers. A field of a compound dataset is DATASET/FIELD."""
    with open_file(path) as file:
        found = datasets_in(file).items()
        own = {name: dataset for name, dataset in found if not _is_auxiliary(name, dataset)}
        names = _number_names(own) or _number_names(_linked_datasets(file, path))
        if not names:
            raise InputError(f"'{path}' holds no array of numbers. Save the data in it as one")
    return names


def read_array(path: Path, name: str, notes: list[str]) -> np.ndarray | None:
    """The array as the program that wrote it means it, or None if there is none of that name."""
    parent, _, field = name.rpartition("/")
    with datasets(path, only=[name, parent or name]) as named:
        if name not in _number_names(named):
            return None
        dataset = named[name if name in named else parent]
        check_pixels(dataset.size, f"'{path}'")
        _load_filters(dataset, path)
        _check_raw_files(dataset, path)
        values = np.asarray(dataset[()] if name in named else dataset[field])
        if "MATLAB_class" in dataset.attrs:
            values = values.T  # MATLAB stores by columns, and has no arrays with one axis
            return values.ravel() if values.ndim == 2 and 1 in values.shape else values
        if "DIMENSION_LIST" in dataset.attrs:
            return _unpacked(values, dataset, notes, what=f"'{path}:{name}'")
        return values


def refuse_older_format(path: Path) -> None:
    """Refuse a file that has one of the `SUFFIXES`, and is known to be no HDF5 file."""
    with path.open("rb") as file:
        head = file.read(max(map(len, _OLDER_FORMATS)))
    for signature, advice in _OLDER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"'{path}' is {advice}")


def _number_names(named: Mapping[str, Any]) -> list[str]:
    names = []
    for name, dataset in named.items():
        dtype = dataset.dtype
        if dataset.shape is None or dataset.attrs.get("MATLAB_class") == b"char":
            continue
        if dtype.names:
            fields = [field for field in dtype.names if dtype[field].base.kind in _NUMBER_KINDS]
            names += [f"{name}/{field}" for field in fields]
        elif dtype.kind in _NUMBER_KINDS:
            names.append(name)
    return names


def _is_auxiliary(name: str, dataset: Any) -> bool:
    """Whether the dataset is one of MATLAB's own records, or an axis of another dataset."""
    return name.startswith(("#refs#", "#subsystem#")) or "REFERENCE_LIST" in dataset.attrs


def _linked_datasets(file: Any, path: Path) -> dict[str, Any]:
    """The datasets in other files, to which this one has links."""
    import h5py

    groups = [file]
    file.visititems(lambda _, item: groups.append(item) if isinstance(item, h5py.Group) else None)
    named: dict[str, Any] = {}
    for group in groups:
        for key in group:
            link = group.get(key, getlink=True)
            if not isinstance(link, h5py.ExternalLink):
                continue
            item = group.get(key)
            name = f"{group.name}/{key}".lstrip("/")
            if item is None:
                raise InputError(
                    f"'{path}' needs {link.path} in the file {link.filename}. Put that beside it"
                )
            if isinstance(item, h5py.Group):
                named |= {f"{name}/{inner}": found for inner, found in datasets_in(item).items()}
            else:
                named[name] = item
    return named


def _load_filters(dataset: Any, path: Path) -> None:
    """See that HDF5 can undo the dataset's compression."""
    from h5py import h5z

    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        number, _, _, name = properties.get_filter(index)
        if not h5z.filter_avail(number):
            with suppress(ImportError):
                import_module("hdf5plugin")  # which registers its filters
        if not h5z.filter_avail(number):
            words = name.decode(errors="replace").split()
            called = words[0].rstrip(";") if words else number
            raise InputError(
                f"'{path}' is compressed with the filter {called}, which this HDF5 lacks. "
                "Run `pip install hdf5plugin`, or save it with gzip"
            )


def _check_raw_files(dataset: Any, path: Path) -> None:
    """Refuse a dataset whose bytes are in a missing file."""
    for name, _, _ in dataset.external or ():
        if not Path(name).exists() and "HDF5_EXTFILE_PREFIX" not in os.environ:
            raise InputError(f"'{path}' needs the file {name}. Put that into the working folder")


def _unpacked(values: np.ndarray, dataset: Any, notes: list[str], *, what: str) -> np.ndarray:
    """A netCDF variable in its units, with NaN where it is marked as missing."""
    attributes = dataset.attrs
    marks = [attributes[name] for name in _MISSING_MARKS if name in attributes]
    if dataset.fillvalue != 0:  # netCDF's default for what was never written
        marks.append(dataset.fillvalue)
    is_missing = np.isin(values, np.hstack([[], *marks]))
    values = values.astype(float) * attributes.get("scale_factor", 1) + attributes.get(
        "add_offset", 0
    )
    axes = [scale for axis in dataset.dims for scale in axis.values()]
    if any(_NO_COORDINATES not in scale.attrs.get("NAME", b"") for scale in axes):
        notes.append(
            f"the coordinates of {what} are not used. It is taken as a bare array, whose first "
            "row is at the top"
        )
    values = np.where(is_missing, np.nan, values)
    while values.ndim > 1 and len(values) == 1:  # a single time
        values = values[0]
    return values
