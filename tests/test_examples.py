"""The examples run on two ranks and say the right thing; results show well in a notebook."""

import io
import re

import numpy as np
import pytest
from helpers import ROOT, box, launch
from matplotlib.image import imread

import stvf_petsc as stvf


def printed(pattern, text):
    """The numbers at each # of the pattern, with one row for each match. There must be one."""
    matches = re.findall(pattern.replace("#", r"(\d+\.\d+)"), text)
    assert matches, f"{pattern!r} is not in {text!r}"
    return np.array(matches, dtype=float).reshape(len(matches), -1)


def check_own_mesh(text, folder):
    assert "has the parts hole, outer" in text
    assert "t = 0.01 in" in text
    assert (folder / "plate/solution.xdmf").exists()
    assert (folder / "plate/overview.png").exists()


def check_ball_3d(text, folder):
    [[height, exact]] = printed("height #; exact #", text)
    assert exact == 0.76
    assert height == pytest.approx(exact, abs=0.02)
    assert (folder / "ball.png").exists()


def check_ensemble(text, folder):
    [[area, half_width]] = printed("bright_area = # ± #", text)
    # g is bright on half of the square. The flow rounds its corners and darkens its rim.
    assert 0.35 < area < 0.45
    # 95% confidence is about two standard errors, and the example asks for one of 2e-3.
    assert 2e-3 < half_width < 5e-3
    assert (folder / "ensemble.png").exists()


def check_image(text, folder):
    [[before, after]] = printed("from # to #", text)
    assert before == pytest.approx(0.1, rel=0.02)
    assert after < before / 4
    assert (folder / "image.png").exists()


def check_to_a_tolerance(text, folder):
    rows = printed("true error # <= bound # <= #", text)
    assert len(rows) == 2
    for error, bound, tolerance in rows:
        assert tolerance / 2 < error < bound <= tolerance


def check_monitor(text, folder):
    times, centre, mass = printed("t = #: X = # at the centre, mass #", text).T
    assert times == pytest.approx(np.linspace(0, 0.01, 11))
    # Without noise, the disc of radius 1/4 rises like this under implicit steps with λτ = 0.2.
    height = (1 - 2 / (200 * 0.25)) * (1 - 1.2 ** -np.arange(11))
    assert centre == pytest.approx(height, rel=0.05)
    assert mass == pytest.approx(height * np.pi / 16, rel=0.1)


def check_inside_petsc(text, folder):
    [[radius]] = printed("radius #", text)
    assert radius == pytest.approx(np.sqrt(0.2 / np.pi), abs=1e-5)
    [[mass]] = printed("the plex has #", text)
    assert mass == pytest.approx(0.2, rel=1e-3)


CHECKS = {
    "ball_3d": check_ball_3d,
    "ensemble": check_ensemble,
    "image": check_image,
    "inside_petsc": check_inside_petsc,
    "monitor": check_monitor,
    "own_mesh": check_own_mesh,
    "to_a_tolerance": check_to_a_tolerance,
}


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    done = launch(script, ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    CHECKS[script.stem](done.stdout, tmp_path)


@pytest.mark.parametrize("ranks", [1, 3])
def test_two_solvers_share_the_options(ranks, tmp_path):
    options = (
        "-snes_type newtontr -snes_converged_reason -flow_stvf_dt 0.002 -flow_stvf_adapt space"
    )
    done = launch(ROOT / "examples/inside_petsc.py", *options.split(), ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    check_inside_petsc(done.stdout, tmp_path)
    assert "; 5 steps" in done.stdout
    assert done.stdout.count("Nonlinear solve converged") == ranks


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_results_print_and_plot(dim):
    problem = stvf.preset("paper", box(dim, 4), lam=50)
    path = stvf.solve(problem, adapt="none", dt=0.025)
    statistics = stvf.ensemble(problem, samples=2, adapt="none", dt=0.025)
    assert repr(path).startswith("<Result: t = 0.05 in 2 steps")
    assert repr(statistics).startswith("<EnsembleResult: 2 samples")
    figure = {1: path, 2: statistics, 3: path.solution}[dim].plot()
    colours = imread(io.BytesIO(figure._repr_png_()))[..., :3]
    assert np.count_nonzero(np.ptp(colours, axis=2) > 0.2) > 1000
