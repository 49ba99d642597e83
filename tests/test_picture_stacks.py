"""A stack's axes follow its metadata, which the result keeps; and rounding loses no signal."""

import numpy as np
import pytest
import tifffile
from helpers import box
from picture_files import noisy, through
from PIL import Image

import stvf_petsc as stvf
from stvf_petsc.core.files.pictures.as_data import read_brightness


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


def each_alone(stack, axes):
    """Denoise each picture or volume of the stack in a call of its own."""
    apart = [k for k, letter in enumerate(axes) if letter not in "ZYX"]
    result = stack.copy()
    parts = np.moveaxis(result, apart, range(len(apart)))
    for index in np.ndindex(parts.shape[: len(apart)]):
        parts[index] = stvf.denoise(parts[index], 0.1, channel_axis=None)
    return result


@pytest.mark.parametrize(
    ("kind", "axes"),
    [
        ("imagej", "TYX"),
        ("imagej", "CYX"),
        ("imagej", "TZCYX"),
        ("imagej", "TYXS"),
        ("ome", "ZYX"),
        ("ome", "CTZYX"),
        ("ome", "CYXS"),
        ("ome", "TSYX"),
        ("shaped", "ZTYX"),
        ("shaped", "YXT"),
    ],
)
def test_the_axes_are_followed_and_kept(path, kind, axes):
    lengths = {"T": 2, "Z": 3, "C": 3 if len(axes) == 3 else 2, "Y": 5, "X": 6, "S": 3}
    stack = noisy(*map(lengths.get, axes), dtype=np.uint8)
    photometric = "rgb" if "S" in axes else "minisblack"
    tifffile.imwrite(path, stack, photometric=photometric, metadata={"axes": axes}, **{kind: True})
    target, report = through(path)
    assert f"The axes are {axes}" in report
    with tifffile.TiffFile(target) as file:
        (series,) = file.series
        assert (series.kind, series.axes) == (kind, axes)
        assert series.keyframe.photometric.name.lower() == photometric
        assert np.array_equal(series.asarray(), each_alone(stack, axes))


def test_imagej_keeps_its_calibration(path):
    metadata = {
        "axes": "TZCYX",
        "spacing": 2.0,
        "unit": "\\u00B5m",
        "finterval": 0.25,
        "mode": "composite",
        "Labels": list("abcdefgµ"),
        "Info": "two\nlines",
        "Ranges": (0.0, 1.0, 0.0, 2.0),
    }
    stack = noisy(2, 2, 2, 3, 4)
    tifffile.imwrite(path, stack, imagej=True, resolution=(4, 4), metadata=metadata)
    alike = tifffile.imread(through(path, spacing=1)[0])
    assert np.array_equal(alike, each_alone(stack, "TZCYX"))
    target, report = through(path)
    assert "Z : Y : X = 8 : 1 : 1" in report
    expected = stvf.denoise(stack, 0.1, axes="TZCYX", spacing=(8, 1, 1))
    assert np.array_equal(tifffile.imread(target), expected)
    with tifffile.TiffFile(path) as given, tifffile.TiffFile(target) as found:
        assert found.imagej_metadata == given.imagej_metadata
        assert found.pages[0].resolution == (4, 4)


def test_ome_images_are_apart_and_keep_their_names(path):
    images = [noisy(2, 5, 6, dtype=np.uint16), noisy(2, 7, 4, level=0.2, dtype=np.uint16)]
    with tifffile.TiffWriter(path, ome=True) as file:
        for k, image in enumerate(images):
            names = {"Name": f"well <{k}> é", "Channel": {"Name": ["DAPI", "GFP"]}}
            sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "TimeIncrement": 3.0}
            file.write(image, photometric="minisblack", metadata={"axes": "CYX", **names, **sizes})
    target, report = through(path, dtype="float32")
    assert "2 images" in report
    with tifffile.TiffFile(target) as file:
        for series, image in zip(file.series, images, strict=True):
            assert series.dtype == np.float32
            assert series.asarray() == pytest.approx(each_alone(image, "CYX"), abs=0.51)
        second = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"][1]
    assert second["Name"] == "well <1> é"
    assert [channel["Name"] for channel in second["Pixels"]["Channel"]] == ["DAPI", "GFP"]
    assert sizes.items() <= second["Pixels"].items()
    with pytest.raises(stvf.InputError, match=r"2 separate images. Write \.tif"):
        through(path, "out.npy")
    with pytest.raises(stvf.InputError, match="2 separate images, and one is needed"):
        stvf.Problem(box(3, 1), g=path)


@pytest.mark.parametrize("suffix", [".tif", ".npy"])
def test_a_guess_is_reported_and_can_be_corrected(path, suffix):
    stack = noisy(3, 5, 6)
    path = path.with_suffix(suffix)
    if suffix == ".npy":
        np.save(path, stack)
    else:
        tifffile.imwrite(path, stack, photometric="minisblack", metadata=None)
    target, report = through(path)
    assert "Assumed a volume, with the axes ZYX" in report
    assert "give -stvf_axes TYX" in report
    with tifffile.TiffFile(target) as file:
        assert [page.samplesperpixel for page in file.pages] == [1, 1, 1]
        assert np.array_equal(file.asarray(), each_alone(stack, "ZYX"))
    frames = tifffile.imread(through(path, axes="tyx")[0])
    assert np.array_equal(frames, each_alone(stack, "TYX"))
    assert np.array_equal(frames, stvf.denoise(stack, 0.1, axes="TYX"))
    with pytest.raises(stvf.InputError, match="does not fit"):
        through(path, axes="TZYX")


@pytest.mark.parametrize("slices", [3, 4])
def test_slices_that_were_saved_as_colours(path, slices):
    stack = noisy(slices, 5, 6)
    tifffile.imwrite(path, stack, photometric="rgb", planarconfig="separate")
    with pytest.warns(stvf.StvfWarning, match="give -stvf_axes ZYX"):
        through(path)
    assert np.array_equal(tifffile.imread(through(path, axes="ZYX")[0]), each_alone(stack, "ZYX"))
    assert np.array_equal(read_brightness(path, dim=3).values, stack)


@pytest.mark.parametrize("stale", ['{"shape": [2, 5, 6]}', "ImageJ=1.53\nimages=2\nslices=2\n"])
def test_a_description_that_was_copied_from_a_larger_stack(path, stale):
    Image.fromarray(noisy(5, 6, dtype=np.uint8)).save(
        path, description=stale, compression="tiff_lzw"
    )
    with pytest.warns(stvf.StvfWarning, match="does not fit its pages"):
        assert tifffile.imread(through(path)[0]).shape == (5, 6)


def test_the_channels_of_a_signal(tmp_path):
    np.save(tmp_path / "in.npy", noisy(9, 3))
    found = tifffile.imread(through(tmp_path / "in.npy", channel_axis=1)[0])
    assert np.array_equal(found, each_alone(noisy(9, 3), "XC"))


def test_frames_in_time_are_no_volume_of_data(path):
    tifffile.imwrite(path, noisy(5, 6, 7), imagej=True, metadata={"axes": "TYX"})
    with pytest.raises(stvf.InputError, match="5 frames in time"):
        stvf.Problem(box(3, 1), g=path)


@pytest.mark.parametrize("offset", [0, 100])
def test_low_counts(path, offset):
    counts = offset + np.random.default_rng(0).poisson(0.3, (16, 16)).astype(np.uint16)
    tifffile.imwrite(path, counts)
    with pytest.warns(stvf.StvfWarning, match="rounding the result to uint16 .* -stvf_dtype"):
        through(path)
    found = tifffile.imread(through(path, dtype="float32")[0])
    assert found.mean() == pytest.approx(counts.mean(), rel=1e-6)
    assert np.array_equal(found, stvf.denoise(counts, 0.1, dtype=np.float32))
    with pytest.raises(stvf.InputError, match="cannot hold floats"):
        through(path, "out.png", dtype="float32")
