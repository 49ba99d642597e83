"""How our time and memory grow, and where they go."""

import resource
from functools import partial
from time import perf_counter
from unittest import mock

import numpy as np
from workload import fastest, fixed, seconds, workload

import stvf_petsc as stvf
from stvf_petsc.solver.step import MeshSolver

REPEATS = 7  # of a kernel, of which the fastest counts


def peak_bytes():
    """The most memory that the process has used so far. Linux counts it in kilobytes."""
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def growth():
    """The time a cell a step without the set-up, over the first five steps; and the peak memory."""
    steps = 5
    sizes = [1024, 512, 256, 128]
    fixed(workload("square:2", steps=1))  # loads all that a run needs
    start_up_bytes = peak_bytes()
    microseconds = {}
    for n in sizes:
        cells = 4 * n * n
        timings = fixed(workload(f"square:{n}", steps=steps), gather=False).summary["timings"]
        microseconds[n] = 1e6 * (timings["solve"] + timings["estimate"]) / (steps * cells)
        if n == max(sizes):
            bytes_per_cell = (peak_bytes() - start_up_bytes) / cells
            print(f"peak memory beyond start-up: {bytes_per_cell:.0f} bytes a cell")
    for n in sorted(sizes):
        ratio = microseconds[n] / microseconds[min(sizes)]
        print(f"square:{n}: {microseconds[n]:.2f} µs a cell a step, ratio {ratio:.2f}")


def small_eps():
    """What a sharper regularisation costs."""

    def seconds_with(eps):
        return seconds(fastest(partial(fixed, workload("square:128", eps=eps))))

    usual = seconds_with(2.0**-5)
    small = seconds_with(2.0**-12)
    print(f"ε = 2^-12 takes {small / usual:.1f} times as long as 2^-5")


def adaptive_shares():
    """Each part's share of the time of an adaptive run."""
    for marking, tolerance in [("gap", 0.03), ("residual", 0.25)]:
        result = stvf.solve(stvf.preset("paper"), marking=marking, tol_space=tolerance)
        timings = dict(result.summary["timings"])
        whole = timings.pop("total")
        shares = [f"{name} {time / whole:.0%}" for name, time in timings.items()]
        print(f"{marking}:", ", ".join(shares))


def bytes_per_second(action, moved_bytes):
    times = []
    for _ in range(REPEATS):
        started = perf_counter()
        action()
        times.append(perf_counter() - started)
    return moved_bytes / min(times)


def after_one_step(mesh_name):
    """The parts of the solver on the mesh."""
    with mock.patch.object(MeshSolver, "step", autospec=True, side_effect=MeshSolver.step) as step:
        fixed(workload(mesh_name, steps=1), gather=False)
    solver, _tau = step.call_args.args
    return solver


def bandwidth(mesh_name="square:1024"):
    """Each kernel's least traffic over its time, on four million cells, against y += x.

    An array that is read and written counts twice.
    """
    a, b = np.ones((2, 2**26))
    memory_rate = bytes_per_second(partial(np.add, a, b, out=a), 3 * a.nbytes)
    print(f"memory: {memory_rate / 1e9:.1f} GB/s")

    def report(name, action, moved_bytes):
        print(f"{name}: {bytes_per_second(action, moved_bytes) / memory_rate:.0%}")

    solver = after_one_step(mesh_name)
    mesh = solver.system.space.mesh
    iterate = solver.system.iterate
    geometry_bytes = mesh.geometry.basis_gradients.nbytes + mesh.geometry.volumes.nbytes
    flux_bytes = iterate.flux.gradients.nbytes + iterate.flux.weights.nbytes + iterate.dual.nbytes
    moved_bytes = mesh.cells.nbytes + geometry_bytes + 2 * flux_bytes + 4 * iterate.x.nbytes
    report("residual, flux and dual", iterate.evaluate, moved_bytes)

    edge_bytes = mesh.edges.of_cell.nbytes + mesh.edges.vertices.nbytes
    entry_bytes = solver.system.entries.values.nbytes
    moved_bytes = edge_bytes + geometry_bytes + flux_bytes + 3 * entry_bytes
    report("Jacobian", iterate.linearise, moved_bytes)

    level = solver.matrix.level
    level.detach()  # which leaves a cycle its two sweeps alone
    matrix_bytes = (8 + 4) * level.entry_count  # a value and a column
    report("two Gauss-Seidel sweeps", level.precondition, 2 * matrix_bytes + 10 * level.x.nbytes)
