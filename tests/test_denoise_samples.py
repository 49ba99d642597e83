"""The stochastic flow on pixels, against Metropolis's method and exact laws."""

import numpy as np
import pytest
import tifffile
from mpi4py import MPI
from picture_files import noisy, through
from pixel_references import metropolis
from scipy import stats

import stvf_petsc as stvf
from stvf_petsc.kernels import philox

NOISE = 0.1
WEIGHT = 0.08
SIGMA = NOISE * (2 / WEIGHT) ** 0.5


@pytest.mark.parametrize(("shape", "has_hole"), [((8, 8), False), ((8, 8), True), ((1, 40), True)])
def test_the_posterior_is_that_of_metropolis(shape, has_hole):
    array = 0.5 * (np.indices(shape)[1] // 4 % 2)
    array += NOISE * np.random.default_rng(0).normal(size=shape)
    hole = np.zeros(shape, bool)
    hole[-2:, 3:5] = has_hole
    mean, deviation = metropolis(array, WEIGHT, NOISE, known=~hole, chains=40, sweeps=600)
    found = stvf.denoise_samples(array, WEIGHT, samples=50, sigma=SIGMA, mask=hole)
    ratios = found.deviation / deviation
    assert ratios.mean() == pytest.approx(1, abs=0.02)
    assert ratios == pytest.approx(1, abs=0.15)
    assert np.std((found.mean - mean) / deviation) < 0.12


def test_the_deviation_does_not_depend_on_the_step():
    array = noisy(40, 40, dtype=float)
    whole, half = (
        stvf.denoise_samples(array, WEIGHT, samples=2, sigma=SIGMA, dt=dt).deviation.mean()
        for dt in (WEIGHT / 10, WEIGHT / 20)
    )
    assert whole == pytest.approx(half, rel=0.02)


def test_a_linear_flow_has_its_exact_law_and_sample_size():
    """With a huge ε, each pixel's mean over a time of 10 has 0.18 times the variance."""
    found = stvf.denoise_samples(noisy(40, 40), WEIGHT, samples=2, sigma=SIGMA, eps=1e9)
    assert np.mean(found.deviation**2) == pytest.approx(NOISE**2, rel=0.03)
    assert found.effective_samples == pytest.approx(2 / 0.18, rel=0.1)


@pytest.mark.parallel
def test_the_ranks_do_not_matter_and_the_seed_does():
    how = {"array": noisy(37, 9), "weight": WEIGHT, "samples": 2, "t_end": 0.1}
    shared = stvf.denoise_samples(**how)
    alone = stvf.denoise_samples(**how, comm=MPI.COMM_SELF)
    assert np.array_equal(shared.deviation, alone.deviation)
    assert shared.effective_samples == pytest.approx(2)
    assert not np.array_equal(shared.mean, stvf.denoise_samples(**how, seed=1).mean)


def test_the_noise_is_normal_and_white():
    address = {"seed": 1, "sample": 2, "picture": 3, "step": 4}
    numbers = philox.pixel_normals(**address, first=0, count=40_000)
    assert stats.kstest(numbers, "norm").pvalue > 0.01
    assert np.array_equal(philox.pixel_normals(**address, first=777, count=9), numbers[777:786])
    others = [philox.pixel_normals(**address | {k: 0}, first=0, count=40_000) for k in address]
    others += [np.roll(numbers, shift) for shift in (1, 2, 4, 512)]
    assert np.abs(np.corrcoef([numbers, *others])[0, 1:]).max() < 0.02


def test_a_constant_is_uncertain_only_with_noise():
    constant = np.full((5, 5), 3.0)
    assert not stvf.denoise_samples(constant, WEIGHT, samples=2).deviation.any()
    found = stvf.denoise_samples(constant, WEIGHT, samples=4, sigma=SIGMA)
    assert 0.5 * NOISE < found.deviation.mean() < NOISE


def test_a_tiff_has_the_deviation_in_floats(tmp_path):
    array = noisy(6, 7, dtype=np.uint8)
    tifffile.imwrite(tmp_path / "in.tif", array)
    through(tmp_path / "in.tif", samples=2, weight=0.04)
    expected = stvf.denoise_samples(array, 0.04, samples=2).deviation
    assert tifffile.imread(tmp_path / "out-deviation.tif") == pytest.approx(expected, rel=1e-6)
