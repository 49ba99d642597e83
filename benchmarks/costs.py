"""What the bound costs in time, and an adaptive run in memory."""

import problems
import tasks
from table import heading, row
from versions import ours

ROUNDS = 3

# Each is a problem, and the `tol_space` that gives it some hundred thousand cells.
LARGE_ADAPTIVE = {
    "paper": (problems.PAPER | {"t_end": 0.01}, 0.0145),
    "ring": (problems.RING | {"t_end": 0.01}, 0.024),
    "ellipsoid, 3D": (problems.ELLIPSOID | {"t_end": 0.01}, 0.07),
}


def bound():
    target = 1.5
    heading("A run on a fixed mesh with the bound, against one without", f"at most {target}×")
    with ours().worker() as call:
        for name, problem in problems.FIXED_WITH_BOUND.items():
            seconds = {False: [], True: []}
            for _ in range(ROUNDS):
                for has_bound, times in seconds.items():
                    run = call(tasks.path, problem=problem, adapt="none", bound=has_bound)
                    times.append(run["seconds"])
            without = min(seconds[False])
            ratio = min(seconds[True]) / without
            details = f"{without:.3g} s without it, bound {run['bound']:.4f}"
            row(name, f"{ratio:.2f}×", details, met=ratio <= target)


def memory():
    target = 900
    heading("Peak memory of an adaptive run with its bound, beyond start-up", f"{target} B a cell")
    for name, (problem, tol_space) in LARGE_ADAPTIVE.items():
        run = ours().once(tasks.path, problem=problem, marking="gap", tol_space=tol_space)
        per_cell = run["bytes"] / run["cells"]
        details = f"{run['cells']} cells in the largest mesh, bound {run['bound']:.4f}"
        row(name, f"{per_cell:.0f} B", details, met=per_cell <= target)
