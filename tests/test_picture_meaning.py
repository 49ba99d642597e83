"""A picture is read, and written again, with the colours, depth and holes that a viewer shows."""

import struct
import zlib
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import pytest
import tifffile
from helpers import box
from picture_files import ASCII, RATIONAL, SHORT, noisy, packed, through, write_raw_tiff
from PIL import Image, ImageCms, ImageOps, PngImagePlugin
from skimage.color import rgb2lab

import stvf_petsc as stvf
from stvf_petsc.core.files.pictures import read_picture, white
from stvf_petsc.core.files.pictures.as_data import read_brightness

COLOURS = np.random.default_rng(0).integers(30, 226, (6, 8, 3), np.uint8)
GEO_TAGS = [
    (33550, 12, 3, (30.0, 30.0, 0.0)),
    (33922, 12, 6, (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)),
    (34735, 3, 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
    (34737, 2, 0, "WGS 84|"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


def shown(path):
    """What Pillow shows of the file that `denoise` writes with no smoothing."""
    target, _ = through(path, weight=0)
    return np.asarray(Image.open(target)).astype(int)


def no_data_tag(value):
    return (42113, 2, 0, str(value))


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        ("YCbCr", "raw"),
        ("YCbCr", "tiff_lzw"),
        ("YCbCr", "jpeg"),
        ("CMYK", "raw"),
        ("LAB", "raw"),
        ("P", "packbits"),
    ],
)
def test_colour_models(path, mode, compression):
    image = Image.fromarray(COLOURS // 2 + 64).convert(mode)
    image.save(path, compression=compression)
    expected = (Image.open(path) if compression == "jpeg" else image).convert("RGB")
    assert np.abs(shown(path) - expected).max() <= 2


def test_lab_of_sixteen_bits_with_its_white_point(path):
    codes = np.rint(rgb2lab(COLOURS) * (655.35, 256, 256)).astype(int).astype("<u2")
    d65 = {318: (RATIONAL, [3127, 10000, 3290, 10000])}
    write_raw_tiff(path, codes.tobytes(), shape=codes.shape, bits=16, photometric=8, more=d65)
    assert read_picture(path).pixels / 257 == pytest.approx(COLOURS, abs=0.5)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_subsampled_ycbcr(path, orientation):
    image = Image.fromarray(COLOURS.repeat(2, axis=0).repeat(2, axis=1))
    blocks = np.asarray(Image.fromarray(COLOURS).convert("YCbCr"))[..., [0, 0, 0, 0, 1, 2]]
    more = {274: (SHORT, [orientation])}  # with no tag, the subsampling is 2 by 2
    write_raw_tiff(path, blocks.tobytes(), shape=(12, 16, 3), bits=8, photometric=6, more=more)
    image.getexif()[274] = orientation
    assert np.abs(shown(path) - ImageOps.exif_transpose(image)).max() <= 2


def test_ycbcr_in_the_range_of_video(path):
    codes = np.array([[[16, 128, 128], [235, 128, 128], [81, 90, 240]]], np.uint8)
    reference = [number for code in (16, 235, 128, 240, 128, 240) for number in (code, 1)]
    more = {530: (SHORT, [1, 1]), 532: (RATIONAL, reference)}
    write_raw_tiff(path, codes.tobytes(), shape=codes.shape, bits=8, photometric=6, more=more)
    assert np.abs(shown(path) - [[0, 0, 0], [255, 255, 255], [255, 0, 0]]).max() <= 2


@pytest.mark.parametrize("compression", ["group3", "group4", "tiff_ccitt"])
@pytest.mark.parametrize("photometric", [0, 1])
def test_faxes(path, compression, photometric):
    Image.fromarray(COLOURS[..., 0] > 128).save(
        path, compression=compression, tiffinfo={262: photometric}
    )
    assert np.array_equal(shown(path), Image.open(path).convert("L"))


@pytest.mark.parametrize("bits", range(1, 17))
def test_white_is_white_at_any_depth(path, bits):
    random = np.random.default_rng(bits)
    brightest = 2**bits - 1
    for photometric, samples in (0, 1), (1, 1), (2, 3):
        stored = random.integers(0, brightest + 1, (*random.integers(2, 9, 2), samples))
        stored[0, 0] = brightest
        strip = stored.astype("<u2").tobytes() if bits == 16 else packed(stored, bits)
        write_raw_tiff(path, strip, shape=stored.shape, bits=bits, photometric=photometric)
        found = np.atleast_3d(imagecodecs.imread(through(path, "out.png", weight=0)[0]))
        expected = stored / brightest if photometric else 1 - stored / brightest
        assert found.dtype == (np.uint8 if bits <= 8 else np.uint16)
        assert np.abs(found - expected * white(found.dtype)).max() <= 0.501


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_zero_is_white_in_any_type(path, dtype):
    tifffile.imwrite(path, np.array([[0, white(np.dtype(dtype))]], dtype), photometric="miniswhite")
    assert read_picture(path).grey().tolist() == [[1, 0]]


@pytest.mark.parametrize("samples", [1, 3])
def test_no_photometric_tag(path, samples):
    stored = COLOURS[..., :samples]
    write_raw_tiff(path, stored.tobytes(), shape=stored.shape, bits=8, photometric=None)
    with pytest.warns(stvf.StvfWarning, match="no photometric tag"):
        assert np.array_equal(shown(path), stored.squeeze())


def test_planes_tiles_and_pyramids(path):
    planes = np.moveaxis(COLOURS, -1, 0)
    how = {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16), "metadata": None}
    with tifffile.TiffWriter(path) as file:
        file.write(planes[:, :2, :3], subfiletype=1, **how)  # a thumbnail comes first
        file.write(planes, **how)
        file.write(planes[:, ::2, ::2], subfiletype=1, **how)
    assert np.array_equal(shown(path), COLOURS)


def test_each_page_has_its_own_palette_and_keeps_its_place(path):
    with tifffile.TiffWriter(path) as file:
        for level, compression in (10, None), (20, "zlib"), (30, None):
            palette = np.full((3, 256), 257 * level, np.uint16)
            file.write(COLOURS[..., 0], colormap=palette, compression=compression, metadata=None)
    assert read_picture(path).pixels[:, 0, 0, 0].tolist() == [10, 20, 30]


def test_associated_alpha(path):
    alpha = np.tile(np.array([0, 0, 102, 102, 204, 204, 255, 255], np.uint8), (6, 1))
    stored = np.dstack([alpha[..., None] / 255 * (200, 40, 100), alpha]).round().astype(np.uint8)
    tifffile.imwrite(path, stored, photometric="rgb", extrasamples=["assocalpha"])
    found = np.asarray(Image.open(through(path)[0]))
    assert (found[alpha > 0, :3] == (200, 40, 100)).all()
    assert np.array_equal(found[..., 3], alpha)


def test_an_extra_sample_that_is_no_alpha_is_denoised(path):
    stored = noisy(6, 8, 5, dtype=np.uint8)
    tifffile.imwrite(path, stored, photometric="rgb", extrasamples=["unassalpha", "unspecified"])
    with tifffile.TiffFile(through(path)[0]) as file:
        assert (file.pages[0].photometric, file.pages[0].extrasamples) == (2, (0, 2))
        assert np.array_equal(file.asarray()[..., 3], stvf.denoise(stored[..., 4], 0.1))
        assert np.array_equal(file.asarray()[..., 4], stored[..., 3])


@pytest.mark.parametrize("maxval", [1, 100, 255, 1023, 65535])
@pytest.mark.parametrize("digit", [2, 3, 5, 6, 7])
def test_netpbm(tmp_path, digit, maxval):
    samples = {2: 1, 3: 3, 5: 1, 6: 3, 7: 4}[digit]
    stored = np.random.default_rng(maxval).integers(0, maxval + 1, (2, 3, samples))
    head = f"P{digit}\n# 7 by 7\n3 2 #\n{maxval}\n"
    if digit == 7:
        head = f"P7\nWIDTH 3\nHEIGHT 2\nDEPTH 4\nMAXVAL {maxval}\nTUPLTYPE RGB_ALPHA\nENDHDR\n"
    body = stored.astype(">u2" if maxval > 255 else "u1").tobytes()
    if digit < 4:
        body = " ".join(map(str, stored.flat)).encode()
    path = tmp_path / "a.pnm"
    path.write_bytes(head.encode() + body)
    found = np.atleast_3d(read_picture(path).with_alpha())
    assert np.abs(found - stored / maxval * white(found.dtype)).max() <= 0.501
    path.write_bytes(head.encode() + body[: len(body) // 2])
    with pytest.raises(stvf.InputError, match="truncated"):
        read_picture(path)


def test_bitmaps_that_follow_each_other(tmp_path):
    path = tmp_path / "a.pbm"
    Image.fromarray(COLOURS[:, :5, 0] > 128).save(path)
    path.write_bytes(2 * path.read_bytes())
    assert np.array_equal(read_picture(path).grey(), [COLOURS[:, :5, 0] > 128] * 2)


def png_chunk(name, data):
    return struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))


@pytest.mark.parametrize(("bits", "samples"), [(2, 1), (8, 1), (16, 1), (8, 3), (16, 3)])
def test_the_transparent_colour_of_a_png(tmp_path, bits, samples):
    row = np.repeat([1, 1, 2**bits - 1, 2**bits - 1], samples)
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", 4, 1, bits, samples - 1),
        b"sBIT": bytes([bits // 2] * samples),
        b"tRNS": b"\0\1" * samples,
        b"IDAT": zlib.compress(b"\0" + packed(row[None], bits)),
        b"IEND": b"",
    }
    path = tmp_path / "a.png"
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(map(png_chunk, chunks, chunks.values())))
    found = imagecodecs.imread(through(path, "b.png")[0])[0]
    assert not found[:2, -1].any()
    assert (found[2:] == white(found.dtype)).all()


def test_a_png_keeps_its_gamma_profile_and_resolution(tmp_path):
    gamma = PngImagePlugin.PngInfo()
    gamma.add(b"gAMA", struct.pack(">I", 100_000))
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    path = tmp_path / "a.png"
    Image.fromarray(COLOURS).save(path, pnginfo=gamma, icc_profile=profile, dpi=(300, 300))
    assert Image.open(through(path, "b.png")[0]).info == Image.open(path).info


def with_a_hole(values, fill):
    values = values.copy()
    values[3:9, 4:11] = fill
    return values


@pytest.mark.parametrize(
    ("dtype", "fill"), [("f4", -9999), ("f4", "nan"), ("i2", -32768), ("u1", 0)]
)
def test_missing_pixels_stay_missing_and_do_not_leak(path, dtype, fill):
    whole = noisy(20, 24, dtype=dtype)
    stored = with_a_hole(whole, float(fill))
    hole = with_a_hole(np.zeros(whole.shape, bool), True)
    tifffile.imwrite(path, stored, extratags=[*GEO_TAGS, no_data_tag(fill)], metadata=None)
    target, report = through(path, weight=None)
    assert "42 values are missing" in report
    weight = float(report.split("weight ")[1].split()[0])
    assert weight == pytest.approx(0.75 * 0.05, rel=0.15)
    with tifffile.TiffFile(target) as file:
        found = file.asarray()
        tags = file.pages[0].tags
        assert np.array_equal(float(tags.valueof(42113)), float(fill), equal_nan=True)
        assert [tags.valueof(tag[0]) for tag in GEO_TAGS] == [tag[3] for tag in GEO_TAGS]
    assert np.array_equal(found[hole], stored[hole], equal_nan=True)
    expected = stvf.denoise(whole, weight)
    assert found[~hole] == pytest.approx(expected[~hole], abs=weight * white(found.dtype))


def test_no_result_takes_the_value_for_no_data(path):
    stored = np.tile(np.array([97, 103], np.uint8), (4, 3))
    tifffile.imwrite(path, stored, extratags=[no_data_tag(100)])
    assert 100 not in tifffile.imread(through(path)[0])


def test_the_value_for_no_data_is_stretched_with_the_others(path):
    stored = np.array([[4095, 2000, 2000]])
    more = {42113: (ASCII, list(b"4095\0"))}
    write_raw_tiff(path, packed(stored, 12), shape=(1, 3, 1), bits=12, photometric=1, more=more)
    with tifffile.TiffFile(through(path)[0]) as file:
        assert file.pages[0].nodata == 65535
        assert file.asarray().tolist() == [[65535, 32007, 32007]]


def test_a_mask(path):
    valid = with_a_hole(np.ones((12, 16), bool), False)
    with tifffile.TiffWriter(path) as file:
        file.write(np.where(valid, 200, 0).astype(np.uint8), metadata=None)
        file.write(valid, photometric="mask", subfiletype=4, metadata=None)
    with tifffile.TiffFile(through(path)[0]) as file:
        assert (file.pages[0].asarray()[valid] == 200).all()
        assert file.pages[1].is_mask
        assert np.array_equal(file.pages[1].asarray(), valid)
    assert np.array_equal(Image.open(through(path, "a.png")[0]).getchannel("A"), 255 * valid)
    with pytest.raises(stvf.InputError, match="JPEG cannot hold missing pixels"):
        through(path, "a.jpg")
    with pytest.warns(stvf.StvfWarning, match="have no mark"):
        through(path, "a.npy")


def test_missing_pixels_in_data_are_filled(path):
    stored = with_a_hole(np.full((12, 12), 0.25, np.float32), -9999)
    tifffile.imwrite(path, stored, extratags=[no_data_tag(-9999)])
    assert (read_brightness(path, dim=2).values == 0.25).all()
    with pytest.warns(stvf.StvfWarning, match="42 missing pixels"):
        stvf.Problem(box(2, 2), g=path)


def test_only_a_damaged_file_is_called_so(path):
    for more, words in [({259: (SHORT, [34661])}, "compression JBIG"), ({}, "colour model CFA")]:
        write_raw_tiff(path, bytes(4), shape=(2, 2, 1), bits=8, photometric=32803, more=more)
        with pytest.raises(stvf.InputError, match=words) as refusal:
            read_picture(path)
        assert "damaged" not in str(refusal.value).replace(str(path), "")
    for how in {}, {"compression": "zlib"}, {"imagej": True}, {"ome": True}:
        tifffile.imwrite(path, noisy(5, 16, 16), **how)
        path.write_bytes(path.read_bytes()[:3000])
        with pytest.raises(stvf.InputError, match="truncated"):
            read_picture(path)


@pytest.mark.parametrize(("photometric", "keeps_scale"), [(1, True), (0, False)])
def test_the_scale_of_gdal_follows_the_numbers(path, photometric, keeps_scale):
    stored = np.array([[0, 1000], [2000, 4095]])
    calibration = (
        b'<GDALMetadata><Item name="OFFSET" sample="0" role="offset">-5</Item>'
        b'<Item name="SCALE" sample="0" role="scale">2.5e-02</Item></GDALMetadata>\0'
    )
    write_raw_tiff(
        path,
        packed(stored, 12),
        shape=(2, 2, 1),
        bits=12,
        photometric=photometric,
        more={42112: (ASCII, list(calibration))},
    )
    target, _ = through(path, weight=0)
    with tifffile.TiffFile(target) as file:
        numbers = file.asarray()
        tag = file.pages.first.tags[42112]
        ending = target.read_bytes()[: tag.valueoffset + tag.count][-2:]
        items = ElementTree.fromstring(tag.value)
    assert ending == b">\0"  # libtiff warns of a second null
    written = {item.get("role"): float(item.text) for item in items}
    if keeps_scale:
        quantities = written["scale"] * numbers + written["offset"]
        assert quantities == pytest.approx(0.025 * stored - 5, abs=1e-3)
    else:
        assert written == {}
