"""Boxes of any proportions, and meshes in the shape of a picture."""

import numpy as np
import pytest
import tifffile
from helpers import box, volumes
from PIL import Image

import stvf_petsc as stvf
from stvf_petsc.mesh.structured import SIDES


@pytest.mark.parametrize("seed", range(12))
def test_a_random_box_is_filled_and_its_sides_are_named(seed):
    rng = np.random.default_rng(seed)
    dim = 1 + seed % 3
    scale = 10.0 ** rng.integers(-6, 7)
    lower = scale * rng.normal(size=dim)
    upper = lower + scale * rng.uniform(0.1, 3, dim)
    cells = rng.integers(1, 5, dim)
    mesh = stvf.Mesh.box(cells, lower=lower, upper=upper)
    sizes = volumes(mesh.points, mesh.cells)
    assert sizes == pytest.approx(np.prod(upper - lower) / len(sizes), rel=1e-9, abs=0)
    assert len(sizes) == (1, 4, 6)[dim - 1] * cells.prod()
    assert sum(map(len, mesh.parts.values())) == len(mesh.boundary)
    for axis, names in enumerate(SIDES[dim]):
        for name, corner in zip(names, (lower, upper), strict=True):
            assert (mesh.points[mesh.parts[name], axis] == corner[axis]).all()
    assert np.array_equal(stvf.Mesh.from_text(mesh.name).points, mesh.points)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_default_box_is_the_unit_box(dim):
    mesh = stvf.Mesh.box([3] * dim)
    assert np.array_equal(mesh.points, box(dim, 3).points)
    assert np.array_equal(mesh.cells, box(dim, 3).cells)


def test_the_spelling_has_an_upper_corner_or_both():
    for text, low, extent in [
        ("box:4x3", [0, 0], [1, 1]),
        ("box:4,3:2,1.5", [0, 0], [2, 1.5]),
        ("box:4:-1:2", [-1], [3]),
    ]:
        assert [side.tolist() for side in stvf.Mesh.from_text(text).bounding_box] == [low, extent]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("box:", "Write it as"),
        ("box:4x2.5", "Write it as"),
        ("box:4:0:1:2", "more than two corners"),
        ("box:4x0", "positive whole number"),
        ("box:1x1x1x1", "one to three axes"),
        ("box:4x3:2", "for each axis"),
        ("box:4:inf", "finite"),
        ("box:4x3:1,0:1,1", "is empty"),
        ("box:4:1e15:1.000000000001e15", "rounding"),
        ("box:99999999999x99999999999:1,1", "rounding|limit"),
        ("box:99999x99999", "limit"),
    ],
)
def test_a_bad_box_is_refused(text, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.Mesh.from_text(text)


@pytest.mark.parallel
def test_a_picture_keeps_its_shape_on_its_own_mesh(shared_path):
    picture = shared_path / "a:b.png"
    stack = shared_path / "stack.tif"
    comm = box(1, 1).comm
    if comm.rank == 0:
        Image.new("RGB", (90, 60)).save(picture)
        tifffile.imwrite(stack, np.zeros((5, 20, 10), np.uint8))
    comm.barrier()
    mesh = stvf.Mesh.from_text(f"{picture}:6")
    assert mesh.bounding_box[1] == pytest.approx([1, 2 / 3])
    assert len(mesh.cells) == 4 * 6 * 4
    assert stvf.Mesh.from_file(stack).bounding_box[1] == pytest.approx([0.5, 1, 0.25])
    stvf.Problem(mesh, g=picture)  # a warning would be an error
    with pytest.raises(stvf.InputError, match="whole number"):
        stvf.Mesh.from_text(f"{picture}:0")


@pytest.mark.parametrize(
    ("axes", "shape", "sides", "is_data"),
    [
        ("SYX", (3, 10, 20), [1, 0.5], True),
        ("TYX", (1, 10, 20), [1, 0.5], True),
        ("ZYX", (1, 10, 20), [1, 0.5], True),
        ("TYX", (5, 10, 20), [1, 0.5], False),
        ("TYXS", (5, 10, 20, 3), [1, 0.5], False),
        ("ZYXS", (5, 10, 20, 3), [1, 0.5, 0.25], True),
        ("TZCYX", (6, 5, 2, 10, 20), [1, 0.5, 0.25], False),
    ],
)
def test_only_the_axes_in_space_shape_the_box(tmp_path, axes, shape, sides, is_data):
    path = tmp_path / "stack.tif"
    tifffile.imwrite(
        path,
        np.zeros(shape, np.uint8),
        photometric="rgb" if "S" in axes else "minisblack",
        planarconfig="separate" if axes == "SYX" else None,
        metadata={"axes": axes},
    )
    mesh = stvf.Mesh.from_text(f"{path}:4")
    assert mesh.bounding_box[1] == pytest.approx(sides)
    if is_data:
        stvf.Problem(mesh, g=path)  # a warning would be an error


@pytest.mark.parametrize(
    ("shape", "saving", "sides"),
    [
        (
            (5, 10, 20),
            {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 4}},
            (0.5, 0.25, 1),
        ),
        (
            (5, 10, 20),
            {
                "ome": True,
                "metadata": {
                    "axes": "ZYX",
                    "PhysicalSizeX": 0.1,
                    "PhysicalSizeY": 0.1,
                    "PhysicalSizeZ": 0.3,
                },
            },
            (1, 0.5, 0.75),
        ),
        ((10, 20), {"resolution": (200, 100)}, (1, 1)),
    ],
    ids=["ImageJ", "OME", "resolution"],
)
def test_the_spacing_of_pixels_is_part_of_the_shape(tmp_path, shape, saving, sides):
    path = tmp_path / "scan.tif"
    tifffile.imwrite(path, np.ones(shape, np.float32), **saving)
    mesh = stvf.Mesh.from_text(f"{path}:4")
    assert mesh.bounding_box[1] == pytest.approx(sides)
    problem = stvf.Problem(mesh, x0=path, t_end=0.001)  # a warning would be an error
    stvf.solve(problem, adapt="none", output=tmp_path / "job", picture=False)
    stvf.resume(tmp_path / "job", t_end=0.002)

    counted_in_pixels = stvf.Mesh.box((2,) * len(shape), upper=shape[::-1])
    with pytest.warns(stvf.StvfWarning, match="stretched"):
        stvf.Problem(counted_in_pixels, x0=path)


def test_planes_that_may_be_slices_get_a_note_as_data(tmp_path):
    path = tmp_path / "stack.tif"
    planes = np.ones((4, 10, 20), np.float32)
    tifffile.imwrite(path, planes, photometric="rgb", planarconfig="separate")
    with pytest.warns(stvf.StvfWarning, match="give a 3D mesh"):
        stvf.Problem(stvf.Mesh.from_file(path), g=path)
    stvf.Problem(stvf.Mesh.box((5, 3, 1), upper=(20, 10, 4)), g=path)


@pytest.mark.parametrize("name", ["wide.png", "wide.ome.TIFF", "wide.pgm", "wide.bmp"])
def test_a_stretched_picture_gets_one_note(tmp_path, name):
    picture = tmp_path / name
    Image.new("L", (30, 20)).save(picture)
    with pytest.warns(stvf.StvfWarning, match=r"stretched by a factor of 1\.5 ") as notes:
        stvf.Problem(box(2, 2), x0=picture, g=picture)
    assert len(notes) == 1
