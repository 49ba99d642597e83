"""The processor time of -stvf_rmse, against plain sampling to the same total error.

python benchmarks/multilevel.py    # writes multilevel.png to the current folder

Plain sampling is timed in two ways. In the first, it has the same last level and the same sampling
error. In the second, it is told the true bias of every level, and takes the level that is cheapest
for it. Its time is that of a sample, which is measured, times the samples that it needs.
"""

import argparse
import math
import time
from functools import cache

import numpy as np
from matplotlib.figure import Figure

import stvf_petsc as stvf

ERRORS = (0.04, 0.028, 0.02, 0.014, 0.01, 0.007)
SECONDS_OF_A_TIMING = 5
FUNCTIONALS = {"power": "X^2"}
# The noise moves X about as far as the jump is high.
PROBLEM = stvf.preset(
    "ball",
    stvf.Mesh.square(4),
    lam=100,
    sigma=["10*sin(pi*x)*sin(pi*y)", "10*sin(2*pi*x)*sin(pi*y)"],
)


def timed_ensemble(**keywords):
    started = time.process_time()
    result = stvf.ensemble(PROBLEM, functionals=FUNCTIONALS, **keywords)
    return result, time.process_time() - started


@cache
def seconds_of_a_sample(level, steps):
    how = {"adapt": "none", "refine": level, "dt": PROBLEM.t_end / steps, "data": "project"}
    samples = 4
    while (seconds := timed_ensemble(samples=samples, **how)[1]) < SECONDS_OF_A_TIMING:
        samples *= 4
    return seconds / samples


def plain_seconds(best, *, level, sampling_error):
    samples = math.ceil((best.expectations["power"].deviation / sampling_error) ** 2)
    return samples * seconds_of_a_sample(level, best.levels["steps"][level])


def informed_seconds(best, *, error):
    """The biases are those of the most accurate run."""
    means = best.levels["mean"]
    # The corrections beyond the last add up to the last at least. Less bias favours plain sampling.
    biases = means.sum() + means[-1] - np.cumsum(means)
    return min(
        plain_seconds(best, level=level, sampling_error=math.sqrt(error**2 - biases[level] ** 2))
        for level in np.flatnonzero(abs(biases) < error).tolist()
    )


def draw(errors, times):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    labels = ["-stvf_rmse", "plain, on the same last level", "plain, told the true biases"]
    for seconds, label in zip(np.transpose(times), labels, strict=True):
        axes.loglog(errors, seconds, "o-", label=label)
    axes.set(xlabel="root mean square error of E ∫ X²", ylabel="seconds of processor time")
    axes.set_xticks(errors, [f"{error:g}" for error in errors])
    axes.set_xticks([], minor=True)
    axes.invert_xaxis()
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig("multilevel.png", dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("errors", nargs="*", type=float, default=ERRORS)
    errors = sorted(parser.parse_args().errors, reverse=True)
    runs = []
    for error in errors:
        runs.append(timed_ensemble(rmse=error, quantity="power"))
        print(runs[-1][0], flush=True)
    best, _ = runs[-1]
    times = []
    for error, (result, seconds) in zip(errors, runs, strict=True):
        levels = len(result.levels["level"])
        plain = plain_seconds(best, level=levels - 1, sampling_error=result.sampling_error)
        informed = informed_seconds(best, error=error)
        times.append([seconds, plain, informed])
        print(
            f"{error:g}: {seconds:.1f} s on {levels} levels. Plain sampling takes "
            f"{plain / seconds:.1f} times that, or {informed / seconds:.1f} times if it is told",
            flush=True,
        )
    draw(errors, times)


if __name__ == "__main__":
    main()
