"""The flow with no pull, and its spectral decomposition, against exact solutions."""

import numpy as np
import pytest
from helpers import command
from PIL import Image
from pixel_references import minimiser

import stvf_petsc as stvf
from stvf_petsc.cli import commands

Y, X = np.ogrid[:64, :96]
SMALL_DISC = (Y - 32) ** 2 + (X - 14) ** 2 <= 4**2
LARGE_DISC = (Y - 32) ** 2 + (X - 60) ** 2 <= 16**2
DISCS = 1.0 * (SMALL_DISC | LARGE_DISC)


@pytest.mark.parametrize("rows", [(), (5,), (4, 5)])
def test_the_halves_of_a_step_meet_at_a_constant_speed(rows):
    step = np.tile(np.repeat([0.0, 1.0], 10), (*rows, 1))
    times = [0, 1, 2.5, 7, 1e9]
    found = stvf.scale_space(step, times, tol=1e-3)
    expected = [step + min(time / 10, 0.5) * (1 - 2 * step) for time in times]
    assert found == pytest.approx(np.array(expected), abs=2e-3)


@pytest.mark.parallel
def test_a_disc_sinks_by_its_perimeter_over_its_area():
    times = np.array([1.0, 3.0, 5.0])
    heights = stvf.scale_space(1.0 * LARGE_DISC, times)[:, 32, 60]
    assert 1 - heights == pytest.approx(2 / 16 * times, rel=0.1)


def test_the_tolerance_holds_with_holes_colours_and_spacing():
    array = np.random.default_rng(0).random((2, 5, 6))
    hole = np.eye(5, 6, dtype=bool)
    how = {"channel_axis": 0, "coupled": True, "mask": hole, "spacing": (2, 1)}
    found = stvf.scale_space(array, [0.1, 0.2], dt=0.1, tol=1e-4, **how)
    exact = array
    for frame in found:
        exact = minimiser(exact, 0.1, known=~hole, spacing=(2, 1))
        assert np.sqrt(np.mean((frame - exact)[:, ~hole] ** 2)) < 1e-4


def test_bands_tell_discs_apart():
    parts = stvf.spectral_decomposition(DISCS, np.arange(1, 21) / 2)
    assert parts.bands.sum(axis=0) + parts.residual == pytest.approx(DISCS, abs=1e-12)
    assert parts.times[parts.spectrum.argmax()] == pytest.approx(16 / 2, rel=0.2)
    fine = parts.filter(high=4)
    coarse = parts.filter(low=4)
    assert fine + coarse == pytest.approx(DISCS, abs=1e-12)
    assert [fine[32, 14], fine[32, 60]] == pytest.approx([1, 0], abs=0.1)
    assert [coarse[32, 14], coarse[32, 60]] == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize(
    ("times", "how", "words"),
    [
        ([], {}, "needs times"),
        ([2, 1], {}, "must rise"),
        ([-1], {}, "at least 0"),
        ([1], {"band": [1, 2]}, "for the command"),
        ([1], {"options": {"stvf_weight": 1}}, "not an option of the scale space"),
    ],
)
def test_bad_requests_are_named(times, how, words):
    with pytest.raises(stvf.InputError, match=words):
        stvf.scale_space(DISCS, times, **how)


def test_the_command(tmp_path):
    picture = np.uint8(50 + 100 * DISCS)
    Image.fromarray(picture).save(tmp_path / "in.png")
    words = "scale-space", "in.png", "out.png", "-stvf_times", "0.5,2"
    done = command(*words, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for name, expected in zip(["0.5", "2"], stvf.scale_space(picture, [0.5, 2]), strict=True):
        assert np.array_equal(Image.open(tmp_path / f"out-t{name}.png"), expected)

    band = {"stvf_band": "0:1.6", "stvf_progress": "0"}
    commands.scale_space(band, str(tmp_path / "in.png"), str(tmp_path / "fine.png"))
    fine = np.asarray(Image.open(tmp_path / "fine.png"))
    assert [fine[32, 14], fine[32, 60]] == pytest.approx(picture.mean() + np.r_[100, 0], abs=10)


def test_a_table(tmp_path):
    np.savetxt(tmp_path / "in.csv", np.repeat([0.0, 1.0], 10))
    options = {"stvf_times": "1", "stvf_progress": "0"}
    commands.scale_space(options, str(tmp_path / "in.csv"), str(tmp_path / "out.csv"))
    assert np.loadtxt(tmp_path / "out-t1.csv") == pytest.approx(np.repeat([0.1, 0.9], 10))
