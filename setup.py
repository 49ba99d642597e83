"""Build the Cython kernels. They work on plain arrays and link neither PETSc nor MPI."""

import os

from Cython.Build import cythonize
from setuptools import Extension, setup

# The slowest to compile come first, so that a parallel build ends early.
MODULES = [
    "d3",
    "d2",
    "d1",
    "enclosure",
    "sweeps",
    "variation",
    "graph",
    "aggregation",
    "line",
    "philox",
    "pixels",
    "repeat",
]

FLAGS = [
    "-O3",
    "-g0",  # Python's own flags ask for debugging information, which slows the build
    "-fno-math-errno",  # a sqrt that may set errno cannot be vectorised
    "-Wno-psabi",  # vectors are passed only to functions that are inlined
    "-fno-wrapv",  # Python's own flags ask for wrapping integers, which hinder loop optimisations
]
MORE_FLAGS = {
    "variation": [
        "-fno-trapping-math",  # a loop with a choice between two numbers can then be vectorised
        "--param=vect-max-version-for-alias-checks=40",  # its loops have many arrays
    ]
}

DIRECTIVES = {
    "language_level": 3,
    # Indexing and arithmetic are C's, with no checks.
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    # A constructor's docstring is the only record of its parameters for tests/test_stubs.py.
    "embedsignature": True,
    "embedsignature.format": "python",
    # Comparisons with the constant D would become duplicate cases.
    "optimize.use_switch": False,
}

# Cython's support for typed memoryviews takes longer to compile than most modules' own code. So it
# is compiled once, into this module, from which the others load it.
SHARED_MODULE = "stvf_petsc.kernels._cython_support"


def extensions():
    kernels = [
        Extension(
            f"stvf_petsc.kernels.{name}",
            [f"cython/{name}.pyx"],
            extra_compile_args=FLAGS + MORE_FLAGS.get(name, []),
        )
        for name in MODULES
    ]
    shared = Extension(SHARED_MODULE, ["cython/_cython_support.c"], extra_compile_args=FLAGS)
    return cythonize(
        [shared, *kernels],
        build_dir="build",
        include_path=["cython"],
        compiler_directives=DIRECTIVES,
        shared_utility_qualified_name=SHARED_MODULE,
        nthreads=os.cpu_count(),
    )


if __name__ == "__main__":  # Cython's worker processes may import this file
    setup(ext_modules=extensions(), options={"build_ext": {"parallel": os.cpu_count()}})
