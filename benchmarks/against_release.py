"""Compare this version with the earlier release, which take turns on each problem.

Both run with their default options. Where a run is repeated, its shortest time counts.
"""

from operator import itemgetter
from tempfile import TemporaryDirectory

import problems
import tasks
from problems import as_words
from table import heading, row, speed_up_row
from versions import ours, release

ENSEMBLE_SECONDS = 1  # the least that an ensemble runs for
QUICK_SECONDS = 0.2
TWENTY_SAMPLES = {"adapt": "none", "samples": 20}

# A command's words, and its number of ranks. The first is that of `make demo`.
JOBS = {
    "make demo": (["run", *as_words(problems.PAPER)], 2),
    "plate.msh, one rank": (["run", *as_words(problems.PLATE)], 1),
    "stairs, 1D": (["run", *as_words(problems.STAIRS)], 1),
    "ellipsoid, 3D": (["run", *as_words(problems.ELLIPSOID)], 1),
    "ensemble of 20": (
        ["ensemble", *as_words(problems.on("square:8", problems.RING) | TWENTY_SAMPLES)],
        1,
    ),
}
PLOTTED_JOBS = ["make demo", "stairs, 1D", "ensemble of 20"]


def fastest_paths(named_problems, *, rounds, **settings):
    """Yield each problem's name, and the fastest path of the release and of this version."""
    with release().worker() as theirs, ours().worker() as mine:
        for name, problem in named_problems.items():
            turns = [
                [call(tasks.path, problem=problem, **settings) for call in (theirs, mine)]
                for _ in range(rounds)
            ]
            before, after = (
                min(runs, key=itemgetter("seconds")) for runs in zip(*turns, strict=True)
            )
            yield name, before, after


def adaptive_runs():
    target = 3
    heading("A default adaptive run with its bound", f"{target}×, to a bound no larger")
    for name, before, after in fastest_paths(problems.ADAPTIVE, rounds=2):
        ratio = before["seconds"] / after["seconds"]
        times = f"{before['seconds']:.3g} s → {after['seconds']:.3g} s"
        bounds = f"bound {before['bound']:.4f} → {after['bound']:.4f}"
        met = ratio >= target and after["bound"] <= before["bound"]
        row(name, f"{ratio:.1f}×", f"{times}, {bounds}", met=met)


def small_paths():
    target = 6
    heading("One path on a fixed mesh of up to 300 cells", f"{target}×")
    for name, before, after in fastest_paths(problems.SMALL, rounds=5, adapt="none"):
        speed_up_row(name, before["seconds"], after["seconds"], target=target)


def samples():
    groups = [("of up to 300 cells", problems.SMALL, 25), ("square:32", problems.SQUARE_32, 4)]
    with release().worker() as theirs, ours().worker() as mine:
        for meshes, named_problems, target in groups:
            heading(f"Samples a second on a fixed mesh, {meshes}", f"{target}×")
            for name, problem in named_problems.items():
                before, after = (
                    call(
                        tasks.samples_per_second,
                        problem=problem,
                        seconds=ENSEMBLE_SECONDS,
                        adapt="none",
                    )
                    for call in (theirs, mine)
                )
                ratio = after / before
                row(name, f"{ratio:.1f}×", f"{before:.3g} → {after:.3g}", met=ratio >= target)


def seconds_of_both(*words, rounds=1, **how):
    """The shortest times of a command, in the release and in this version."""
    turns = [
        [version.command_seconds(*words, **how) for version in (release(), ours())]
        for _ in range(rounds)
    ]
    return [min(times) for times in zip(*turns, strict=True)]


def whole_commands():
    target = 3
    heading("The whole command, with its picture and files", f"{target}× for `make demo`")
    for name, (words, ranks) in JOBS.items():
        with TemporaryDirectory() as folder:
            before, after = seconds_of_both(*words, "-stvf_overwrite", ranks=ranks, cwd=folder)
        speed_up_row(name, before, after, target=target if name == "make demo" else 0)


def plot():
    target = 5
    heading("`stvf plot` on the same job", f"{target}×")
    for name in PLOTTED_JOBS:
        words, ranks = JOBS[name]
        with TemporaryDirectory() as folder:
            release().command_seconds(*words, "-stvf_picture", 0, ranks=ranks, cwd=folder)
            before, after = seconds_of_both("plot", "stvf-out", cwd=folder)
        speed_up_row(name, before, after, target=target)


def quick_answers():
    heading("Answers that need no MPI", f"{QUICK_SECONDS} s")
    for word, exit_code in ("--help", 0), ("--version", 0), ("rnu", 2):
        with TemporaryDirectory() as folder:
            before, after = seconds_of_both(word, rounds=3, exit_code=exit_code, cwd=folder)
        details = f"the release takes {before:.2f} s"
        row(f"stvf {word}", f"{after:.2f} s", details, met=after <= QUICK_SECONDS)
