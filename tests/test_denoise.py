"""`denoise`, against scikit-image and exact solutions, and on every kind of file."""

import re

import imagecodecs
import numpy as np
import pytest
import tifffile
from helpers import command
from PIL import Image, ImageOps
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import stvf_petsc as stvf
from stvf_petsc.cli.denoise_file import denoise_file
from stvf_petsc.cli.pixel_tasks import Denoising
from stvf_petsc.core.files.pictures import read_picture

RANDOM = np.random.default_rng


def psnr(a, b):
    return -10 * np.log10(np.mean((a - b) ** 2))


def blocks(*shape):
    clean = 0.3 + 0.3 * ((np.indices(shape) // 10).sum(0) % 2)
    return clean, clean + 0.08 * RANDOM(0).normal(size=shape)


@pytest.mark.parallel
def test_the_cameraman():
    clean = data.camera() / 255
    noisy = clean + 0.1 * RANDOM(0).normal(size=clean.shape)
    assert psnr(found := stvf.denoise(noisy, weight=0.08), clean) > 28.8
    assert found.mean() == pytest.approx(noisy.mean(), abs=1e-13)
    assert psnr(stvf.denoise(noisy), clean) > 28.6


@pytest.mark.parallel
@pytest.mark.parametrize("shape", [(300,), (1, 300), (40, 61), (3, 200), (14, 15, 16)])
def test_the_weight_is_that_of_scikit_image(shape):
    noisy, how = blocks(*shape)[1], {"eps": 1e-7, "max_num_iter": 3000}
    ours = stvf.denoise(noisy, 0.04)
    distances = [
        np.std(ours - denoise_tv_chambolle(noisy, weight, **how)) for weight in (0.03, 0.04, 0.055)
    ]
    assert np.argmin(distances) == 1
    assert distances[1] < 0.15 * np.std(ours - noisy)


@pytest.mark.parametrize(("t_end", "share"), [(None, 1), (0.5, 1 - 1.01**-50)])
def test_a_step_sinks_as_it_should(t_end, share):
    """Each half moves by weight / length, at the rate 1 / weight."""
    step = np.repeat([0.0, 1.0], 10)
    options = {"stvf_dt": 0.01, "snes_rtol": 1e-9}
    found = stvf.denoise(step, 1, eps=1e-6, t_end=t_end, options=options)
    assert found == pytest.approx(step + 0.1 * share * (1 - 2 * step), abs=1e-4)


@pytest.mark.parametrize("weight", [0.03, 0.5, 2, 10])
@pytest.mark.parametrize(("rows", "height"), [(1, 1), (9, 1e-3)])
def test_an_edge_stays_sharp_at_any_weight(weight, rows, height):
    step = np.tile(np.repeat([0.0, 1.0], 100), (rows, 1))
    found = stvf.denoise(height * step, height * weight) / height
    assert found == pytest.approx(step + weight / 100 * (1 - 2 * step), abs=0.02)


def test_nothing_is_dropped_in_silence(tmp_path):
    tifffile.imwrite(tmp_path / "signed.tif", np.array([[-900, 5], [3, 4]], np.int16))
    with pytest.raises(stvf.InputError, match="go from -900"):
        through(tmp_path / "signed.tif", "b.png")
    Image.new("L", (4, 5)).save(
        tmp_path / "a.tif", save_all=True, append_images=[Image.new("L", (9, 9))]
    )
    with pytest.raises(stvf.InputError, match="different sizes"):
        through(tmp_path / "a.tif", "b.tif")


@pytest.mark.parallel
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, np.int64])
def test_a_constant_is_unchanged(dtype):
    for shape in (1,), (1, 1), (2, 2), (5, 7, 3), (5, 6, 7):
        found = stvf.denoise(given := np.full(shape, 77, dtype), 0.3)
        assert found.dtype == dtype
        assert (found == given).all()


def test_depths_and_colours_agree():
    noisy = np.rint(255 * blocks(20, 30, 3)[1]).astype(np.uint8)
    planes = np.dstack([stvf.denoise(noisy[..., k] / 255, 0.1) for k in range(3)])
    assert stvf.denoise(noisy, 0.1) / 255 == pytest.approx(planes, abs=3e-3)
    assert stvf.denoise(noisy * np.uint16(257), 0.1) / 65535 == pytest.approx(planes, abs=1e-3)
    first = stvf.denoise(np.moveaxis(noisy / 255, 2, 0), 0.1, channel_axis=0)
    assert np.moveaxis(first, 0, 2) == pytest.approx(planes, abs=1e-3)
    assert np.abs(stvf.denoise(noisy / 255, 0.1, channel_axis=None) - planes).max() > 0.02


@pytest.mark.parallel
def test_samples_have_the_variance_of_a_linear_flow():
    """With a huge ε each pixel is an Ornstein-Uhlenbeck process, with the rate 2."""
    given = blocks(30, 30)[1]
    found = stvf.denoise_samples(given, 0.5, samples=6, sigma=0.2, eps=1e9, t_end=1)
    variance = 0.2**2 / 4 * (1 - np.exp(-4))
    assert np.mean(found.deviation**2) == pytest.approx(variance, rel=0.06)
    assert np.mean((found.mean - given) ** 2) == pytest.approx(variance / 6, rel=0.15)


@pytest.mark.parametrize(
    ("given", "how", "words"),
    [
        ([1, 2], {"mask": [0, 1, 0]}, "the mask has the shape"),
        ([1, 2], {"mask": ["a", "b"]}, "the mask has <U1 values"),
        ([1, 2], {"weight": [1, -1]}, "at least 0"),
        ([1, 2], {"weight": [1, np.nan]}, "finite"),
        ([1, 2], {"weight": [1, 2, 3]}, "the weight map has the shape"),
        ([1, 2], {"spacing": [1, 2]}, "has 2 entries"),
        ([1, 2], {"spacing": 0}, "greater than 0"),
        ([1, 2], {"tol": 0}, "greater than 0"),
        ([1, 2], {"weight": 1, "t_end": 1, "dt": 1e-9}, "Raise it"),
        ([1, 2], {"options": {"stvf_sigma": 1}}, "set -stvf_weight"),
        ([1j], {}, "real numbers"),
        (np.empty((0, 3)), {}, "real numbers"),
        (np.ones((5,) * 4), {}, "three dimensions"),
        (np.broadcast_to(np.uint8(0), (20_000, 20_000)), {}, "the limit is"),
        ([1, 2], {"weight": -1}, "at least 0"),
        ([1, 2], {"channel_axis": 2}, "no axis 2"),
        ([1, 2], {"options": {"stvf_lambda": 1}}, "not an option of `denoise`"),
    ],
)
def test_bad_arrays_are_named(given, how, words):
    with pytest.raises(stvf.InputError, match=words):
        stvf.denoise(given, **how)


def through(source, name):
    denoise_file(source, Denoising(target := source.with_name(name), {"stvf_weight": 0.1}))
    return target


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_modes_of_eight_bits(tmp_path, mode, suffix):
    image = Image.fromarray(np.rint(255 * blocks(12, 17, 4)[1]).astype(np.uint8))
    image = (image if "A" in mode else image.convert("RGB")).convert(mode)
    image.save(source := tmp_path / f"é 1.{suffix}", compression="tiff_lzw")
    plain = "L" if mode in ("1", "L", "LA") else "RGB"
    found = Image.open(through(source, f"out.{suffix}"))
    assert found.mode == plain + "A" * ("A" in mode)
    assert np.array_equal(found.convert(plain), stvf.denoise(image.convert(plain), 0.1))
    assert "A" not in mode or np.array_equal(found.getchannel("A"), image.getchannel("A"))


@pytest.mark.parametrize("shape", [(12, 17), (12, 17, 3), (12, 17, 4)])
def test_sixteen_bits_are_kept(tmp_path, shape):
    given = np.rint(65535 * blocks(*shape)[1]).astype(np.uint16)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(given))
    expected = stvf.denoise(given, 0.1)
    if shape[-1] == 4:
        expected[..., 3] = given[..., 3]
    assert (imagecodecs.imread(through(tmp_path / "a.png", "b.png")) == expected).all()
    assert (tifffile.imread(through(tmp_path / "a.png", "b.tif")) == expected).all()


def test_floats_and_volumes(tmp_path):
    given = blocks(3, 12, 4)[1].astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", given, photometric="minisblack")
    expected = stvf.denoise(given, 0.1, channel_axis=None)
    assert (np.load(through(tmp_path / "a.tif", "b.npy")) == expected).all()
    assert (read_picture(through(tmp_path / "a.tif", "b.tif")).pixels == expected).all()
    with pytest.raises(stvf.InputError, match="cannot hold the shape"):
        through(tmp_path / "a.tif", "b.png")


@pytest.mark.parametrize("suffix", ["jpg", "tif", "png"])
def test_orientations(tmp_path, suffix):
    image = Image.fromarray(RANDOM(0).integers(0, 255, (5, 8, 3), np.uint8))
    for turn in range(1, 9):
        (exif := Image.Exif())[274] = turn
        image.save(path := tmp_path / f"{turn}.{suffix}", exif=exif)
        with path.open("rb") as file:
            expected = np.asarray(ImageOps.exif_transpose(Image.open(file)))
        assert np.array_equal(read_picture(path).pixels, expected)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "npy"])
def test_damaged_files_give_a_message(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("stvf_petsc.core.limits.MOST_PIXELS", 10**6)
    given, path, random = (
        RANDOM(0).integers(0, 255, (9, 9), np.uint8),
        tmp_path / f"a.{suffix}",
        RANDOM(1),
    )
    np.save(path, given) if suffix == "npy" else Image.fromarray(given).save(path)
    whole, refused = np.fromfile(path, np.uint8), 0
    for _ in range(150):
        damaged = whole[: random.integers(2 * len(whole))].copy()
        damaged[random.integers(0, len(damaged) or 1, min(len(damaged), 2))] = random.integers(256)
        damaged.tofile(path)
        try:
            assert read_picture(path).pixels.ndim
        except stvf.InputError:
            refused += 1
    assert refused > 50


def test_the_command(tmp_path):
    clean, noisy = blocks(40, 50)
    Image.fromarray(np.rint(255 * noisy).astype(np.uint8)).save(tmp_path / "in put.png")
    words = "denoise", "in put.png", "out.jpg", "-stvf_samples", 3
    done = command(*words, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "estimated weight 0.06" in done.stdout
    assert "% solve" in done.stderr
    image, mean, deviation = (
        np.asarray(Image.open(tmp_path / f"out{name}.jpg")) / 255
        for name in ("", "-mean", "-deviation")
    )
    assert psnr(image, clean) > psnr(mean, clean) > psnr(noisy, clean) + 2
    assert "distance to the exact result is at most 0.00" in done.stdout
    assert "The paths are worth" in done.stdout
    white = float(re.search(r"white is a deviation of (\S+)\.", done.stdout)[1])
    assert deviation.max() > 0.95
    assert 0.04 < white * deviation.mean() < 0.08
    again = command(*words, ranks=2, cwd=tmp_path)
    assert (again.returncode, again.stderr.count("-stvf_overwrite")) == (2, 1)
