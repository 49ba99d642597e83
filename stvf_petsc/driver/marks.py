"""The marks that monitors hand over for the next adaptation."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..core import dmplex
from ..core.errors import InputError
from ..core.parallel import collective
from ..mesh.local import LocalMesh

# PETSc's DMAdaptFlag.
DETERMINE = -1
KEEP = 0
REFINE = 1
COARSEN = 2
_COARSEN_LAST = 3
_FLAGS = "-1 (the solver decides), 0 (keep), 1 (refine) or 2 (coarsen)"


class MarkSheet:
    """Collects the marks that the monitors give for the cells of one state."""

    def __init__(self, mesh: LocalMesh, *, mesh_adapts: bool) -> None:
        self._mesh = mesh
        self._mesh_adapts = mesh_adapts
        self._is_open = True
        self._flags: np.ndarray | None = None

    def add(self, marks: Any) -> None:
        """Later marks beat earlier ones, except where they leave the decision open. Collective."""
        if not self._mesh_adapts:
            raise InputError(
                "state.mark needs a mesh that adapts. Use -stvf_adapt space or both, and mark "
                "with 0 the cells that the solver is to leave alone"
            )
        if not self._is_open:
            raise InputError(
                "the solver has left this state. Call state.mark in the monitor that gets it"
            )
        cell_count = len(self._mesh.cells)
        with collective(self._mesh.comm):
            if isinstance(marks, PETSc.DMLabel):
                marks = _label_values(marks, cell_count)
            flags = _checked_flags(marks, cell_count, rank=self._mesh.comm.rank)
        if self._flags is not None:
            flags = np.where(flags == DETERMINE, self._flags, flags)
        self._flags = flags

    def close(self) -> np.ndarray | None:
        """A flag for each cell, or None on all ranks if no monitor has given marks."""
        self._is_open = False
        return self._flags


def _label_values(label: PETSc.DMLabel, cell_count: int) -> np.ndarray:
    """In our plexes, the cells are the first points."""
    if not label:
        raise InputError(
            "state.mark got a DMLabel that is destroyed or was never created. "
            "Call dm.createLabel(name), and pass dm.getLabel(name)"
        )
    values = np.full(cell_count, label.getDefaultValue())
    for value, points in dmplex.strata(label).items():
        outside = points[(points < 0) | (points >= cell_count)]
        if len(outside):
            raise InputError(
                f"the DMLabel for state.mark has a value at point {outside[0]}, which is not a "
                "cell. Label only the points of height 0 of state.dm or state.to_plex()"
            )
        values[points] = value
    return values


def _checked_flags(marks: Any, cell_count: int, *, rank: int) -> np.ndarray:
    try:
        values = np.asarray(marks)
    except ValueError:  # rows of different lengths
        values = np.asarray(None)
    if values.ndim == 0 or values.dtype.kind not in "biuf":
        raise InputError(
            f"state.mark takes a DMLabel or an array of numbers, not this {type(marks).__name__}"
        )
    if values.shape != (cell_count,):
        raise InputError(
            f"state.mark got an array of shape {values.shape}, but rank {rank} has {cell_count} "
            "cells. Give one mark for each row of state.cells"
        )
    if values.dtype == bool:
        return np.where(values, REFINE, DETERMINE)
    unknown = values[~np.isin(values, [DETERMINE, KEEP, REFINE, COARSEN, _COARSEN_LAST])]
    if len(unknown):
        raise InputError(f"state.mark got the mark {unknown[0]:g}. Give {_FLAGS}")
    return np.minimum(values, COARSEN).astype(int)
