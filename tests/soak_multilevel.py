"""The observed root mean square error of `-stvf_rmse`, over many seeds."""

import argparse
import sys
import warnings

import numpy as np
from known_expectations import RANDOM, error_of

import stvf_petsc as stvf

LARGEST_RATIO = 1.2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore", stvf.StvfWarning)
    missed = []
    for name, make in RANDOM.items():
        problem, keywords, truth = make()
        results = [stvf.ensemble(problem, seed=seed, **keywords) for seed in seeds]
        errors = np.array([error_of(result, truth) for result in results])
        ratio = np.sqrt(np.mean(errors**2)) / keywords["rmse"]
        levels = [len(result.levels["level"]) for result in results]
        warned = sum(bool(result.summary["warnings"]) for result in results)
        seconds = np.mean([result.summary["timings"]["total"] for result in results])
        print(
            f"{name}: the error is {ratio:.2f} times the wanted one, on {min(levels)} to "
            f"{max(levels)} levels in {seconds:.1f} s. {warned} runs have warned",
            flush=True,
        )
        if ratio > LARGEST_RATIO:
            missed.append(name)
    if missed:
        sys.exit(f"the error is too large for: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
