"""The simplex kernels, compiled for 1 space dimension."""

cdef enum:
    D = 1

include "simplex.pxi"
