"""The simplex kernels, compiled for 2 space dimensions."""

cdef enum:
    D = 2

include "simplex.pxi"
