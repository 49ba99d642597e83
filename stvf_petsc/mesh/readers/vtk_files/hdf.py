"""VTKHDF files, through VTK's own reader."""

from pathlib import Path
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....core.files.access import reading
from ....core.files.hdf5 import datasets
from ..joining import joined
from ..piece import Piece
from ..simplices import FileMesh
from . import cells as vtk_cells
from .cells import Arrays, Cells

SUFFIXES = (".vtkhdf",)


def read(path: Path) -> FileMesh:
    """Read all partitions and blocks of a file, or of a series in time the last."""
    with reading(path, "mesh file"), datasets(path, only=()):
        pass  # HDF5 tells a file that is cut off, and VTK would print pages about it
    try:
        from vtkmodules.vtkIOHDF import vtkHDFReader
    except ImportError:
        raise InputError(
            f"'{path}' is a VTKHDF file, which needs VTK. Run `pip install vtk`, "
            "or save it from ParaView as .vtu"
        ) from None
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    complaints = _collect_errors(reader)
    reader.UpdateInformation()
    if not complaints:
        reader.SetStep(max(reader.GetNumberOfSteps() - 1, 0))
        reader.Update()
    if complaints:
        raise ValueError(f"VTK says: {complaints[0]}")
    return joined(_pieces(reader.GetOutputDataObject(0), path), path)


def _collect_errors(reader: Any) -> list[str]:
    """A list that gets the reader's errors. VTK would print them, and return a part of the data."""
    complaints = []

    def collect(_source: Any, _event: str, message: str) -> None:
        complaints.append(message.strip().partition("): ")[2].partition(" for request")[0])

    collect.CallDataType = "string0"  # type: ignore[attr-defined]
    for source in reader, reader.GetExecutive():
        source.AddObserver("ErrorEvent", collect)
    return complaints


def _pieces(data: Any, path: Path) -> list[Piece]:
    if not data.IsA("vtkCompositeDataSet"):
        return [_piece(data, path)]
    pieces = []
    leaves = data.NewIterator()
    leaves.InitTraversal()
    while not leaves.IsDoneWithTraversal():
        pieces.append(_piece(leaves.GetCurrentDataObject(), path))
        leaves.GoToNextItem()
    return pieces


def _piece(data_set: Any, path: Path) -> Piece:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if data_set.GetNumberOfCells() == 0:
        return Piece(np.empty((0, 3)), [])
    as_unstructured = vtkAppendFilter()
    as_unstructured.AddInputData(data_set)
    as_unstructured.Update()
    grid = as_unstructured.GetOutput()
    cells = Cells(
        types=vtk_to_numpy(_cell_types(grid)),
        sizes=np.diff(vtk_to_numpy(grid.GetCells().GetOffsetsArray())),
        nodes=vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
    )
    return vtk_cells.piece(
        vtk_to_numpy(grid.GetPoints().GetData()),
        cells,
        point_data=_arrays(grid.GetPointData()),
        cell_data=_arrays(grid.GetCellData()),
        path=path,
    )


def _cell_types(grid: Any) -> Any:
    try:
        return grid.GetCellTypes()
    except TypeError:  # before VTK 9.6
        return grid.GetCellTypesArray()


def _arrays(attributes: Any) -> Arrays:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = map(attributes.GetArray, range(attributes.GetNumberOfArrays()))
    return {array.GetName(): vtk_to_numpy(array).copy() for array in arrays if array is not None}
