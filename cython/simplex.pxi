# Everything that is written once and compiled for D = 1, 2 and 3. With D a constant, the C
# compiler unrolls the loops over corners and components.
#
# `SimplexKernels` in stvf_petsc/kernels/simplex.py declares all that Python can call here.
#
# Throughout, c counts cells, i and j the corners of a cell, and k the components of a vector.
# K is a cell, and phi_i the basis function of its corner i, which is a barycentric coordinate.
# A pointer to several vectors has them one after the other: p[c * D + k].

cimport cython
cimport simd
from dispatch cimport cold, hot, larger, smaller
from libc.math cimport INFINITY, erfc, exp, fabs, pi, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset
from simd cimport WIDTH, lanes

import numpy as np

from stvf_petsc.kernels import results

cdef enum:
    N = D + 1  # corners of a cell, and its faces: face i lies opposite corner i
    EDGES = D * (D + 1) // 2
    MASS = (D + 1) * (D + 2)  # the integral of phi_i phi_j is |K| (1 + delta_ij) / MASS
    NONE = -1  # in place of the number of a cell, a vertex or a corner

include "arrays.pxi"
include "geometry.pxi"
include "norms.pxi"
include "groups.pxi"
include "flux.pxi"
include "functions.pxi"
include "iterate.pxi"
include "jumps.pxi"
include "source.pxi"
include "conjugate.pxi"
include "duality.pxi"
include "neumann.pxi"
include "mean_length.pxi"
include "gap.pxi"
include "bisection.pxi"
include "coarsening.pxi"
include "search.pxi"
include "overlap.pxi"
