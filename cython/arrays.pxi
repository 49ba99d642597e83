# Access to the memory of a NumPy array, in a fraction of the time that a typed memoryview takes.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport strcmp


cdef double* numbers_of(array) except? NULL:
    """Those of a C-contiguous float64 array, which the caller must keep alive. NULL for None."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef double* numbers = <double*>view.buf
    cdef bint has_doubles = strcmp(view.format, b"d") == 0
    PyBuffer_Release(&view)
    if not has_doubles:
        raise TypeError(f"a kernel needs float64, not {array.dtype}")
    return numbers
