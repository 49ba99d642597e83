"""The values of the vectors that SNES hands to its callbacks."""

import ctypes

import numpy as np
from petsc4py import PETSc


class VectorArrays:
    """This rank's values of a vector. Asking petsc4py costs more than a small mesh's residual.

    So it may keep each vector's array. That is safe while SNES has its default types, which keep
    the same few vectors until they are reset. `forget` must come before that.
    """

    def __init__(self, *, keeps: bool) -> None:
        self._keeps = keeps
        self._kept: dict[int, np.ndarray] = {}

    def forget(self) -> None:
        self._kept.clear()

    def to_read(self, vec: PETSc.Vec) -> np.ndarray:
        array = self._kept.get(vec.handle)
        if array is None:
            array = vec.array_r
            if self._keeps and len(array):
                # PETSc gets its own array back at once, so it does not count as being in use.
                memory = (ctypes.c_double * len(array)).from_address(array.ctypes.data)
                array = self._kept[vec.handle] = np.ctypeslib.as_array(memory)
        return array

    def to_write(self, vec: PETSc.Vec) -> np.ndarray:
        array = self._kept.get(vec.handle)
        if array is None:
            self.to_read(vec)
            return vec.array_w
        vec.stateIncrease()  # or PETSc would go on using the norm that it has stored
        return array
