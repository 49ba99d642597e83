"""What further ranks gain: in speed for one path and for an ensemble, and in memory."""

import problems
import tasks
from table import heading, row
from versions import ours

MEGABYTE = 2**20

TEN_STEPS = {"t_end": 0.01}
# Each has about a million cells.
LARGE_PATHS = {
    "paper, adaptive": (
        problems.on("square:512", problems.PAPER | TEN_STEPS),
        {"adapt": "space", "marking": "gap", "tol_space": 0.034},
    ),
    "ring, fixed": (problems.on("square:512", problems.RING | TEN_STEPS), {"adapt": "none"}),
    "ellipsoid, fixed, 3D": (
        problems.on("cube:56", problems.ELLIPSOID | TEN_STEPS),
        {"adapt": "none"},
    ),
}


def one_path():
    target = 1.7
    heading("Two ranks against one, on a path of a million cells", f"{target}×")
    for name, (problem, settings) in LARGE_PATHS.items():
        one, two = (
            ours().once(tasks.path, ranks=ranks, problem=problem, dt=1e-3, **settings)
            for ranks in (1, 2)
        )
        ratio = one["seconds"] / two["seconds"]
        details = f"{one['seconds']:.3g} s → {two['seconds']:.3g} s, {one['cells']} cells"
        row(name, f"{ratio:.2f}×", details, met=ratio >= target)


def ensembles():
    heading("An ensemble of `paper` on two ranks")
    one, two = (
        ours().once(
            tasks.samples_per_second,
            ranks=ranks,
            problem=problems.PAPER,
            seconds=5,
            adapt="none",
            dt=1e-3,
        )
        for ranks in (1, 2)
    )
    row("against one rank", f"{two / one:.2f}×", f"{one:.3g} → {two:.3g} samples a second")

    samples = 2000
    growth = ours().once(
        tasks.ensemble_growth,
        ranks=2,
        problem=problems.on("square:8", problems.PAPER | {"t_end": 2e-3}),
        samples=samples,
        dt=1e-3,
        adapt="space",
        tol_space=1,
    )
    row("growth of the peak", f"{growth / MEGABYTE:.1f} MB", f"over {samples} further samples")


def memory():
    heading("A rank's peak memory beyond start-up, on a mesh that is refined to a million cells")
    problem = {"mesh": "square:32", "x0": "sin(pi*x^3)*sin(pi*y)", "t_end": 3e-6}
    settings = {"dt": 1e-6, "adapt": "none", "tol_data": 2.5e-6}
    peaks = {
        ranks: ours().once(tasks.path, ranks=ranks, problem=problem, **settings)["bytes"]
        for ranks in (1, 2, 4)
    }
    for ranks, peak in peaks.items():
        row(f"ranks: {ranks}", f"{peak / MEGABYTE:.0f} MB", f"{peak / peaks[1]:.2f} of that on one")
