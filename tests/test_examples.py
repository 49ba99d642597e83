"""The examples run on two ranks and say the right thing; results show well in a notebook."""

import io
import re

import numpy as np
import pytest
from helpers import ROOT, box, launch
from matplotlib.image import imread

import stvf_petsc as stvf

CHECKS = {  # on the decimal numbers that each prints
    "own_mesh": lambda numbers: numbers[0] == 0.01,
    "ball_3d": lambda numbers: abs(numbers[-2] - numbers[-1]) < 0.1,
    "ensemble": lambda numbers: 0.2 < numbers[-2] < 0.5 and numbers[-1] < 5e-3,
    "image": lambda numbers: numbers[2] < numbers[1] / 3,
    "to_a_tolerance": lambda numbers: sorted(numbers[3:]) == numbers[3:],
    "monitor": lambda numbers: len(numbers) == 33 and 0.6 < numbers[-2] < 1,
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    done = launch(script, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert CHECKS[script.stem](list(map(float, re.findall(r"\d+\.\d+", done.stdout)))), done.stdout


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_results_print_and_plot(dim):
    problem, how = stvf.preset("paper", box(dim, 4)), {"adapt": "none", "dt": 0.025}
    path, statistics = stvf.solve(problem, **how), stvf.ensemble(problem, samples=2, **how)
    assert repr(path).startswith("<Result: t = 0.05 in 2 steps")
    assert repr(statistics).startswith("<EnsembleResult: 2 samples")
    figure = (path, statistics, path.solution)[dim - 1].plot()
    colours = imread(io.BytesIO(figure._repr_png_()))[..., :3]
    assert np.count_nonzero(np.ptp(colours, axis=2) > 0.2) > 1000
