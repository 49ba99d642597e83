"""Measure the time and the work that -stvf_tol takes, over all its passes.

python benchmarks/tolerance.py                    # writes tolerance.png to the current folder
mpiexec -n 2 python benchmarks/tolerance.py paper 0.01
"""

import sys

from matplotlib.figure import Figure
from workload import seconds

import stvf_petsc as stvf

PROBLEMS = {
    "paper": lambda: stvf.preset("paper"),
    "shrink": lambda: stvf.preset("shrink"),
    "sine": lambda: stvf.Problem(stvf.Mesh.square(32), x0="sin(pi*x)*sin(pi*y)"),
    "step": lambda: stvf.Problem(stvf.Mesh.interval(32), lam=200, g="x > 0.4", sigma="sin(2*pi*x)"),
    "linear noise": lambda: stvf.Problem(
        stvf.Mesh.interval(16), x0="abs(x - 0.5) < 0.23", sigma="3*X"
    ),
}
TOLERANCES = {
    "paper": (0.05, 0.035, 0.025, 0.02, 0.016),
    "shrink": (0.08, 0.055, 0.04, 0.03),
    "sine": (0.02, 0.014, 0.01, 0.007),
    "step": (0.02, 0.01, 0.005, 0.003),
    "linear noise": (0.01, 0.003, 0.001, 0.0003),
}


def measure(name, tolerance):
    """Print one line, and return the seconds."""
    problem = PROBLEMS[name]()
    result = stvf.solve(problem, tol=tolerance, gather=False)
    used = result.summary["used"]
    if problem.mesh.comm.rank == 0:
        print(
            f"{name:13} tol {tolerance:<7g} bound {result.error_bound:<9.3g} "
            f"{used['passes']} passes, "
            f"{used['cell_steps']:.1e} cell-steps, {seconds(result):.1f} s",
            flush=True,
        )
    return seconds(result)


def draw_all():
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for name, tolerances in TOLERANCES.items():
        times = [measure(name, tolerance) for tolerance in tolerances]
        axes.loglog(tolerances, times, "o-", label=name)
    axes.set(xlabel="requested accuracy, -stvf_tol", ylabel="seconds, one rank")
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig("tolerance.png", dpi=90)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], float(sys.argv[2]))
    else:
        draw_all()
