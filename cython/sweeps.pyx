"""Multigrid, conjugate gradients and elimination, for a symmetric matrix A = L + D + L^T."""

cimport cython
cimport simd
from dispatch cimport hot, larger
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset
from simd cimport WIDTH, lanes

import numpy as np

from stvf_petsc.kernels import results

cdef enum:
    NONE = -1  # in place of an index

include "vectors.pxi"
include "row_order.pxi"
include "gauss_seidel.pxi"
include "level.pxi"
include "conjugate_gradients.pxi"
include "minimum_degree.pxi"
include "factor.pxi"
