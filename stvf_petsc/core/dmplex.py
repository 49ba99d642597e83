"""The calls on a DMPlex that petsc4py lacks, or would make once for each point."""

import ctypes

import numpy as np
from petsc4py import PETSc

from ..kernels import repeat
from .parallel import Comm
from .petsc import _LIBRARY, INT, _call, _PetscInt, plain


def from_cells(comm: Comm, points: np.ndarray, cells: np.ndarray) -> PETSc.DMPlex:
    """A DMPlex of each rank's own cells and vertices, with the cells numbered first. Collective."""
    dim = points.shape[1]
    corners = cells.shape[1]
    cell_list = np.ascontiguousarray(cells, INT)
    dm = PETSc.DMPlex().create(plain(comm))
    dm.setDimension(dim)
    _call("DMPlexBuildFromCellList", dm, len(cells), len(points), corners, cell_list)
    _call("DMPlexBuildCoordinatesFromCellList", dm, dim, points)
    return dm


def cones(dm: PETSc.DMPlex, start: int, end: int) -> np.ndarray:
    """The cones of the points from `start` to `end`, one a row. They must be one stratum."""
    section = ctypes.c_void_p()
    _call("DMPlexGetConeSection", dm, ctypes.byref(section))
    offset = _PetscInt()
    _call("PetscSectionGetOffset", section, start, ctypes.byref(offset))
    all_cones = ctypes.POINTER(_PetscInt)()
    _call("DMPlexGetCones", dm, ctypes.byref(all_cones))
    count = end - start
    stop = offset.value + count * dm.getConeSize(start)
    borrowed = np.ctypeslib.as_array(all_cones, shape=(stop,))[offset.value :]
    return borrowed.reshape(count, -1).copy()


def has_cell_coordinates(dm: PETSc.DM) -> bool:
    """Whether this rank's cells have coordinates of their own, as those of a periodic mesh do."""
    localised = ctypes.c_int(0)
    _call("DMGetCoordinatesLocalizedLocal", dm, ctypes.byref(localised))
    return bool(localised.value)


def strata(label: PETSc.DMLabel) -> dict[int, np.ndarray]:
    """This rank's points that have each value of the label."""
    values = take_indices(label.getValueIS()).tolist()
    return {value: take_indices(label.getStratumIS(value)) for value in values}


def take_indices(index_set: PETSc.IS) -> np.ndarray:
    """Copy the indices of an index set, and give up our reference to it."""
    indices = index_set.getIndices().copy() if index_set else np.empty(0, INT)
    index_set.destroy()
    return indices


def set_empty_section(dm: PETSc.DMPlex) -> None:
    """Give `dm` a section with one field, for `fill_section` to lay out. Collective."""
    section = PETSc.Section().create(dm.comm)
    section.setNumFields(1)
    section.setFieldName(0, "")  # the viewers append it to the name of each vector
    _call("DMSetLocalSection", dm, section)
    section.destroy()


def fill_section(dm: PETSc.DMPlex) -> None:
    """Put one unknown at each vertex. Unlike `createSection`, this is not collective."""
    section = ctypes.c_void_p()
    _call("DMGetLocalSection", dm, ctypes.byref(section))
    _call("PetscSectionSetChart", section, *dm.getChart())
    of_field = ctypes.c_void_p()
    _call("PetscSectionGetField", section, 0, ctypes.byref(of_field))
    for target in section, of_field:
        _set_one_dof(target, *dm.getDepthStratum(0))
    _call("PetscSectionSetUp", section)


def _set_one_dof(section: ctypes.c_void_p, start: int, end: int) -> None:
    set_dof = ctypes.cast(_LIBRARY.PetscSectionSetDof, ctypes.c_void_p).value
    assert set_dof is not None
    assert section.value is not None
    code = repeat.set_range(
        setter=set_dof,
        target=section.value,
        start=start,
        end=end,
        value=1,
        wide=INT.itemsize == 8,
    )
    if code != 0:
        raise PETSc.Error(code)
