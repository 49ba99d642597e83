"""The bound of `denoise` against exact minimisers, with holes, weights, spacing and colours."""

import numpy as np
import pytest
import tifffile
from mpi4py import MPI
from picture_files import noisy, through
from PIL import Image
from pixel_references import REFERENCE_ERROR, known_distance, minimiser, random_case
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import stvf_petsc as stvf
from stvf_petsc.core.options.database import temporary_options

RANDOM = np.random.default_rng


def distance(one, other):
    return np.sqrt(np.mean((one - other) ** 2))


@pytest.mark.parametrize("seed", [*range(60), 422, 1769])  # in the last two, holes creep
def test_the_bound_holds_in_random_cases(seed):
    array, keywords, exact = random_case(seed)
    found = stvf.denoise(array, full_output=True, **keywords)
    size = np.ptp(array)
    error = known_distance(found.image, exact, keywords["mask"])
    assert error <= found.error_bound + REFERENCE_ERROR * size
    assert found.error_bound <= (keywords["tol"] or 0.03 * size)
    assert np.isfinite(found.image).all()


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.int32, np.float16, np.float32])
def test_the_bound_is_for_the_rounded_result(dtype):
    array = (50 + 50 * np.tri(7) + RANDOM(0).integers(0, 20, (7, 7))).astype(dtype)
    white = np.iinfo(dtype).max if dtype in (np.uint8, np.int16) else 1
    found = stvf.denoise(array, 6 / white, tol=0.6 / white, full_output=True)
    exact = minimiser(array[None].astype(float), 6)[0]
    assert found.image.dtype == dtype
    assert distance(found.image, exact) <= white * found.error_bound <= 0.6


def test_a_tolerance_that_is_missed_gets_a_warning(monkeypatch):
    with pytest.warns(stvf.StvfWarning, match="rounding of uint8, .* at most 0.001"):
        stvf.denoise(noisy(9, 9, dtype=np.uint8), 0.02, tol=1e-5)
    monkeypatch.setattr("stvf_petsc.imaging.primal_dual.MOST_ITERATIONS", 20)
    with pytest.warns(stvf.StvfWarning, match="too slow"):
        assert stvf.denoise(noisy(9, 9), 0.05, tol=1e-6, full_output=True).error_bound > 1e-6


def test_a_tolerance_below_single_precision():
    array = RANDOM(0).random((6, 7))
    found = stvf.denoise(array, 0.1, tol=3e-7, full_output=True)
    assert distance(found.image, minimiser(array[None], 0.1)[0]) <= found.error_bound <= 3e-7


@pytest.mark.parametrize("shape", [(1, 2), (2, 2), (45, 51), (11, 12, 13), (300,)])
def test_extreme_weights(shape):
    array = RANDOM(0).random(shape)
    for weight in 1e-300, 1e-14, 1e-7:
        assert stvf.denoise(array, weight) == pytest.approx(array, abs=6 * weight + 1e-15)
    for weight in 50, 1e9, 1e300:
        assert stvf.denoise(array, weight) == pytest.approx(array.mean(), abs=1e-6)


@pytest.mark.parametrize("shape", [(37, 45), (9, 12, 11)])
def test_a_start_from_coarser_grids(shape):
    array = np.indices(shape).sum(axis=0) // 15 % 2 + 0.1 * RANDOM(0).normal(size=shape)
    found = stvf.denoise(array, 0.6, full_output=True)
    exact = denoise_tv_chambolle(array, 0.6, eps=0, max_num_iter=8000)
    assert distance(found.image, exact) <= found.error_bound < 0.01


@pytest.mark.parallel
@pytest.mark.parametrize("shape", [(70, 33), (27, 6, 9), (40, 30, 3), (5, 40)])
def test_the_ranks_do_not_matter(shape):
    array = RANDOM(0).random(shape)
    how = {"mask": RANDOM(1).random(shape) < 0.1, "coupled": True, "full_output": True}
    for keywords in how, {"t_end": 0.5, "full_output": True}:
        shared = stvf.denoise(array, 0.5, **keywords)
        alone = stvf.denoise(array, 0.5, comm=MPI.COMM_SELF, **keywords)
        assert np.array_equal(shared.image, alone.image)
        assert shared.error_bound == alone.error_bound


@pytest.mark.parametrize("kind", ["noise", "ties", "smooth"])
def test_signals_are_exact(kind):
    """The running sum of u - g stays within the weight, and reaches it at each jump."""
    signal = {
        "noise": RANDOM(0).normal(size=20_000),
        "ties": RANDOM(0).integers(0, 3, 20_000).astype(float),
        "smooth": np.sin(np.linspace(0, 9, 20_000)),  # for which the second method takes over
    }[kind]
    for weight in 0.5, 1, 30:
        found = stvf.denoise(signal, weight, full_output=True)
        sums = np.cumsum(found.image - signal)
        jumps = np.diff(found.image)
        at_jumps = np.abs(jumps) > 1e-10
        assert np.abs(sums).max() < weight + 1e-8
        assert sums[:-1][at_jumps] == pytest.approx(weight * np.sign(jumps[at_jumps]), abs=1e-8)
        assert found.error_bound < 1e-10


@pytest.mark.parametrize("piece", [5, 100, 5000])
def test_the_estimated_weight_suits_signals(piece):
    clean = np.repeat(RANDOM(0).random(50_000 // piece), piece)
    signal = clean + 0.1 * RANDOM(1).normal(size=clean.shape)
    best = min(distance(stvf.denoise(signal, w), clean) for w in np.geomspace(0.03, 30, 20))
    assert distance(stvf.denoise(signal), clean) < 1.15 * best


def test_coupled_colours_are_better_on_a_photograph():
    clean = data.astronaut()[40:200, 140:300] / 255
    array = clean + 0.1 * RANDOM(0).normal(size=clean.shape)
    apart = distance(stvf.denoise(array), clean)
    assert distance(stvf.denoise(array, coupled=True), clean) < 0.93 * apart


def test_an_outlier_does_not_loosen_the_tolerance():
    array = noisy(40, 40, dtype=float)
    array[5, 5] = 1e6
    for mask in None, RANDOM(1).random(array.shape) < 0.2:
        assert stvf.denoise(array, 0.04, mask=mask, full_output=True).error_bound < 0.003


def test_all_ways_to_mark_holes_agree():
    array = noisy(12, 14, 3, dtype=float)
    mask = RANDOM(1).random((12, 14)) < 0.3
    marks = np.dstack(3 * [mask])
    expected = stvf.denoise(array, mask=mask)
    for marked in np.where(marks, np.nan, array), np.where(marks, -np.inf, array):
        assert np.array_equal(stvf.denoise(marked), expected)
    assert np.array_equal(stvf.denoise(np.ma.array(array + 9 * marks, mask=marks)), expected)


@pytest.mark.parametrize("weight", [None, 0, 1e-3])
def test_an_edge_goes_on_through_a_hole(weight):
    clean = np.tile(np.repeat([0.0, 1.0], [27, 33]), (50, 1))
    holed = clean.copy()
    holed[20:26, 14:40] = np.nan
    assert stvf.denoise(holed, weight) == pytest.approx(clean, abs=0.05)


@pytest.mark.parametrize("coupled", [False, True])
def test_channels_with_no_known_pixel_stay(coupled):
    array = noisy(6, 7, 2)
    array[..., 1] = np.nan
    with pytest.warns(stvf.StvfWarning, match="1 of the channels have no known pixel"):
        found = stvf.denoise(array, 0.1, coupled=coupled)
    assert np.isnan(found[..., 1]).all()
    assert found[..., 0] == pytest.approx(stvf.denoise(array[..., 0], 0.1), abs=5e-3)
    with pytest.warns(stvf.StvfWarning, match="no known pixel"):
        assert stvf.denoise([3, 4], mask=[1, 1]).tolist() == [3, 4]


def test_masks_and_weights_from_files(tmp_path):
    array = noisy(12, 14)
    array[2, 3] = np.nan
    mask = RANDOM(1).random(array.shape) < 0.3
    factors = RANDOM(2).random(array.shape)
    tifffile.imwrite(source := tmp_path / "in.tif", array)
    Image.fromarray(mask).save(tmp_path / "mask.png")
    np.save(tmp_path / "factors.npy", factors)
    maps = {"mask": str(tmp_path / "mask.png"), "weight_map": str(tmp_path / "factors.npy")}
    expected = stvf.denoise(array, 0.1 * factors, mask=mask)
    target, report = through(source, inpaint=True, **maps)
    assert "1 values are missing, and are inpainted" in report
    assert tifffile.imread(target) == pytest.approx(expected, abs=1e-5)
    assert np.array_equal(np.isnan(tifffile.imread(through(source, **maps)[0])), np.isnan(array))


def test_options_for_petsc_ask_for_newton(capfd):
    array = noisy(12, 14, dtype=float)
    found = stvf.denoise(array, 0.03, options={"snes_monitor": True}, full_output=True)
    assert "SNES Function norm" in capfd.readouterr().out
    assert found.error_bound is None
    assert distance(found.image, stvf.denoise(array, 0.03)) < 0.15 * distance(found.image, array)
    with temporary_options({"pc_type": "jacobi"}):
        assert stvf.denoise_samples(array, 0.03, samples=2, t_end=0.01).error_bound is None
    with pytest.warns(stvf.StvfWarning, match="nothing read -ksp_rtol"):
        stvf.denoise(array, 0.03, tol=1e-3, options={"ksp_rtol": 1e-3})
    with pytest.raises(stvf.InputError, match="Did you mean -snes_rtol"):
        stvf.denoise(array, 0.03, options={"snes_rtoll": 1e-3})


def test_the_bound_at_an_end_time():
    array = RANDOM(0).random((1, 5, 6))
    exact = array
    for _ in range(4):  # of the length 1/2, in units of the weight
        exact = minimiser((2 * exact + array) / 3, 0.2 / 3)
    for tol in None, 1e-5:
        found = stvf.denoise(array[0], 0.2, t_end=0.4, dt=0.1, tol=tol, full_output=True)
        assert distance(found.image, exact[0]) <= found.error_bound <= (tol or 0.01)


def test_a_tolerance_that_integers_cannot_hold_is_not_chased():
    noisy = np.random.default_rng(0).integers(0, 256, (32, 32), dtype=np.uint8)
    with pytest.warns(stvf.StvfWarning, match="with the rounding of uint8"):
        first, second = (
            stvf.denoise(noisy, weight=0.3, tol=tol, full_output=True) for tol in (1e-5, 1e-12)
        )
    assert first.error_bound == second.error_bound < 0.55 / 255
