"""The simplex kernels, compiled for 3 space dimensions."""

cdef enum:
    D = 3

include "simplex.pxi"
