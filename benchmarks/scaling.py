"""How our time and memory grow, and where they go."""

from functools import partial
from time import perf_counter
from unittest import mock

import numpy as np
from table import heading, row
from tasks import peak_bytes
from workload import fastest, fixed, seconds, workload

import stvf_petsc as stvf

REPEATS = 7  # of a kernel, of which the fastest counts


def growth():
    """The time a cell a step without the set-up, over the first five steps; and the peak memory."""
    steps = 5
    sizes = [1024, 512, 256, 128]
    heading("Fixed meshes of growing size")
    start_up_bytes = peak_bytes()
    microseconds = {}
    for n in sizes:
        cells = 4 * n * n
        timings = fixed(workload(f"square:{n}", steps=steps), gather=False).summary["timings"]
        microseconds[n] = 1e6 * (timings["solve"] + timings["estimate"]) / (steps * cells)
        if n == max(sizes):
            bytes_per_cell = (peak_bytes() - start_up_bytes) / cells
            row("peak memory", f"{bytes_per_cell:.0f} B", f"a cell beyond start-up, on square:{n}")
    for n in sorted(sizes):
        ratio = microseconds[n] / microseconds[min(sizes)]
        row(f"square:{n}", f"{microseconds[n]:.2f} µs", f"a cell a step, ratio {ratio:.2f}")


def small_eps():
    """What a sharper regularisation costs."""

    def seconds_with(eps):
        return seconds(fastest(partial(fixed, workload("square:128", eps=eps))))

    usual = seconds_with(2.0**-5)
    small = seconds_with(2.0**-12)
    heading("The time with a sharper regularisation")
    row("ε = 2^-12", f"{small / usual:.1f}×", "that with 2^-5")


def adaptive_shares():
    """Each part's share of the time of an adaptive run."""
    heading("Where the time of an adaptive run goes")
    for marking, tolerance in [("gap", 0.03), ("residual", 0.25)]:
        result = stvf.solve(stvf.preset("paper"), marking=marking, tol_space=tolerance)
        timings = dict(result.summary["timings"])
        whole = timings.pop("total")
        shares = [f"{name} {time / whole:.0%}" for name, time in timings.items()]
        row(marking, f"{whole:.2f} s", ", ".join(shares))


def bytes_per_second(action, moved_bytes):
    times = []
    for _ in range(REPEATS):
        started = perf_counter()
        action()
        times.append(perf_counter() - started)
    return moved_bytes / min(times)


def after_one_step(mesh_name):
    """The parts of the solver on the mesh."""
    from stvf_petsc.solver.step import MeshSolver  # importing it starts MPI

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
    heading(f"The kernels' rates, as shares of the memory's {memory_rate / 1e9:.1f} GB/s")

    def report(name, action, moved_bytes):
        row(name, f"{bytes_per_second(action, moved_bytes) / memory_rate:.0%}", "")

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
