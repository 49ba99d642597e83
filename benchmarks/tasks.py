"""What a worker measures. All of it runs with the earlier release too.

A `problem` is one of problems.py, and the `settings` are keywords of `solve`.
"""

import resource
from time import perf_counter

from problems import with_prefix

import stvf_petsc as stvf

FIRST_SAMPLES = 4


def peak_bytes():
    """The most memory that the process has used so far. Linux counts it in kilobytes."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def path(problem, **settings):
    """One path's seconds, bound and largest mesh, and the most memory that it adds on any rank."""
    bytes_before = peak_bytes()
    started = perf_counter()
    built = stvf.problem_from_options(with_prefix(problem))
    result = stvf.solve(built, gather=False, **settings)
    seconds = perf_counter() - started
    return {
        "seconds": seconds,
        "bound": result.error_bound,
        "cells": int(result.history["cells"].max()),
        "bytes": max(built.mesh.comm.allgather(peak_bytes() - bytes_before)),
    }


def samples_per_second(problem, seconds, **settings):
    """The rate of an ensemble that takes at least so many `seconds`, with its set-up."""
    samples = FIRST_SAMPLES
    while True:
        built = stvf.problem_from_options(with_prefix(problem))
        started = perf_counter()
        stvf.ensemble(built, samples=samples, **settings)
        taken = built.mesh.comm.bcast(perf_counter() - started)
        if taken >= seconds:
            return samples / taken
        samples = int(1.3 * samples * seconds / taken) + 1  # with a margin, to need few tries


def ensemble_growth(problem, samples, **settings):
    """The bytes that so many samples add to any rank's peak after a tenth as many."""
    built = stvf.problem_from_options(with_prefix(problem))
    stvf.ensemble(built, samples=samples // 10, **settings)
    bytes_before = peak_bytes()
    stvf.ensemble(built, samples=samples, **settings)
    return max(built.mesh.comm.allgather(peak_bytes() - bytes_before))
