"""The paper's data on a fixed mesh, in steps of 1e-3."""

import stvf_petsc as stvf


def workload(mesh, steps=50, **changes):
    return stvf.preset("paper", stvf.Mesh.from_text(mesh), t_end=steps * 1e-3, **changes)


def fixed(problem, dt=1e-3, **how):
    return stvf.solve(problem, dt=dt, adapt="none", **how)


def seconds(result):
    return result.summary["timings"]["total"]


def fastest(run, times=3):
    """The fastest of some results, or the first if it takes long: the machine may be shared."""
    first = run()
    return (
        first
        if seconds(first) > 10
        else min([first, *(run() for _ in range(times - 1))], key=seconds)
    )
