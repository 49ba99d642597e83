"""Meshes that are not what they seem, and sound ones that must raise no alarm.

A warning that a test does not expect is an error.
"""

import re

import meshio
import numpy as np
import pytest
from mpi4py import MPI

import stvf_petsc as stvf
from stvf_petsc.fem import sources

UNITS = [(1, 0), (1e-9, 0), (1e6, 0), (1, 5e6)]  # scales and origins


def box(dim, n):
    mesh = [stvf.Mesh.interval, stvf.Mesh.square, stvf.Mesh.cube][dim - 1](n, comm=MPI.COMM_SELF)
    return mesh.points.copy(), mesh.cells.copy()


def two_boxes(dim, shift, n=(2, 2), size=1):
    """The unit box, and another of that size that is moved by `shift`."""
    points, cells = box(dim, n[0])
    more_points, more_cells = box(dim, n[1])
    shift = np.pad(np.atleast_1d(shift), (0, 3))[:dim]
    return np.r_[points, size * more_points + shift], np.r_[cells, more_cells + len(points)]


def soup(points, cells):
    return points[cells.ravel()], np.arange(cells.size).reshape(cells.shape)


def rotation(dim, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(dim, dim)))[0]


def written(points, form):
    return np.char.mod(form, points).astype(float)


def warned(words, points, cells, **more):
    """The mesh, and the message of its one warning."""
    with pytest.warns(stvf.StvfWarning, match=words) as caught:
        mesh = stvf.Mesh.from_arrays(points, cells, comm=MPI.COMM_SELF, **more)
    assert len(caught) == 1
    return mesh, str(caught[0].message)


def place_in(message):
    return np.array(re.search(r"\((.*?)\)", message)[1].split(","), float)


# Seams, overlaps and folds


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("scale", "origin"), UNITS)
@pytest.mark.parametrize("gap", [0, 1e-7, -1e-7])
def test_coincident_vertices(dim, scale, origin, gap):
    points, cells = two_boxes(dim, 1 + gap)
    mesh, message = warned("coincident vertices.*Coherence", scale * points + origin, cells)
    assert (mesh.cells == cells).all()
    assert (place_in(message)[0] - origin) / scale == pytest.approx(1)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("form", ["%.17g", "%.9g", "%g"])
def test_pieces_whose_vertices_do_not_match(dim, form):
    points, cells = two_boxes(dim, 1, n=(2, 3))
    warned("do not match", written(points @ rotation(dim), form), cells)


def test_a_hanging_node():
    points = [[0, 0], [0, 2], [-1, 1], [1, 1], [0, 1]]
    warned("hanging nodes", points, [[0, 1, 2], [0, 4, 3], [4, 1, 3]])


def test_a_slit_stays_open():
    points = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]]
    mesh, _ = warned("Unless a slit is meant", points, [[0, k, k + 1] for k in range(1, 5)])
    assert len(mesh.boundary) == 6


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("scale", "origin"), UNITS)
@pytest.mark.parametrize(("shift", "size"), [(0, 1), (0.5, 1), ([0.95] * 3, 1), ([0.4] * 3, 0.01)])
def test_overlaps(dim, scale, origin, shift, size):
    points, cells = two_boxes(dim, shift, n=(5, 2), size=size)
    warned("overlap near", scale * points + origin, cells)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_fold(dim):
    points, cells = box(dim, 4)
    points[(points == 0.5).all(axis=1), 0] += 0.3
    _, message = warned("folded", points, np.random.default_rng(0).permuted(cells, axis=1))
    assert np.abs(place_in(message) - 0.5).max() < 0.4


@pytest.mark.parallel
def test_rank_0_alone_warns(recwarn):
    stvf.Mesh.from_arrays(*two_boxes(2, 1))
    assert len(recwarn) == (MPI.COMM_WORLD.rank == 0)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("scale", "origin"), UNITS)
def test_sound_meshes_raise_no_alarm(dim, scale, origin):
    random = np.random.default_rng(dim)
    points, cells = box(dim, 4)
    shaken = points + random.uniform(-0.03, 0.03, points.shape)
    meshes = [
        (points**4, cells),
        (shaken * [1e-5, 1, 1][:dim], cells),
        (shaken, cells[random.random(len(cells)) < 0.6]),  # holes, and pieces that share a point
        two_boxes(dim, 1.000123),
    ]
    if dim > 1:
        meshes.append(two_boxes(dim, [1, 1, 1]))
    for points, cells in meshes:
        stvf.Mesh.from_arrays(scale * points @ rotation(dim) + origin, cells)


# Welding


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("scale", "origin"), UNITS)
@pytest.mark.parametrize("noise", [0, 1e-7])
def test_a_soup_is_welded(dim, scale, origin, noise):
    whole = stvf.Mesh.from_arrays(*box(dim, 3))
    points, cells = soup(whole.points**2, whole.cells)
    wall = len(points) + np.arange(whole.boundary.size).reshape(-1, dim)
    points = np.r_[points, whole.points[whole.boundary.ravel()] ** 2]
    points += np.random.default_rng(0).uniform(-noise, noise, points.shape)
    points = scale * points + origin
    mesh, _ = warned("its own vertices", points, cells, parts={"wall": wall})
    assert (mesh.points == points).all()
    assert len(np.unique(mesh.cells)) == len(whole.points)
    assert sorted(mesh.parts["wall"].tolist()) == sorted(mesh.boundary.tolist())


def test_welding_spares_tiny_cells():
    x = np.r_[0, np.logspace(-12, 0, 13)]
    mesh, _ = warned("its own vertices", *soup(x, np.c_[:13, 1:14]))
    assert len(np.unique(mesh.cells)) == 14


@pytest.mark.filterwarnings("ignore:.*its own vertices")
def test_values_on_a_soup(tmp_path):
    points, cells = soup(*box(2, 2))
    centres = points[cells].mean(axis=1)
    data = {"smooth": points[:, 0], "steps": np.repeat(centres[:, 0], 3)}
    path = tmp_path / "soup.vtu"
    meshio.write_points_cells(path, np.c_[points, 0 * points[:, 0]], [("triangle", cells)], data)
    mesh = stvf.Mesh.from_file(path)
    smooth = sources.load(f"{path}:smooth", mesh)
    assert (smooth[mesh.cells] == mesh.points[mesh.cells, 0]).all()
    assert sources.load(f"{path}:steps", mesh)(centres) == pytest.approx(centres[:, 0])


# Planes and lines


@pytest.mark.parametrize(
    ("dim", "columns", "words"),
    [
        (2, [0, 2], "x stands for its x, and y stands for its z$"),
        (2, [1, 2], "x stands for its y, and y stands for its z$"),
        (1, [2], "x stands for its z$"),
    ],
)
def test_a_mesh_along_other_axes(dim, columns, words):
    points, cells = box(dim, 2)
    in_space = np.full((len(points), 3), 7.0)
    in_space[:, columns] = points
    mesh, _ = warned(words, in_space, cells)
    assert (mesh.points == points).all()


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(("form", "error"), [("%.17g", 1e-12), ("%g", 1e-4), ("%.4f", 1e-3)])
def test_a_tilted_mesh_keeps_its_lengths(dim, form, error):
    points, cells = box(dim, 3)
    for seed in range(10):
        in_space = written(points @ rotation(3, seed)[:dim] + seed, form)
        mesh, message = warned("Lengths are kept", in_space, cells)
        lengths = np.linalg.norm(mesh.points - mesh.points[0], axis=1)
        assert lengths == pytest.approx(np.linalg.norm(points - points[0], axis=1), abs=error)
        formula = re.search("x stands for its ([^,]*)", message)[1]
        x = eval(formula, dict(zip("xyz", in_space.T, strict=True)))
        assert x == pytest.approx(mesh.points[:, 0], abs=1e-4)


@pytest.mark.parametrize("heights", [(0, 6e-8), (12.3456, 12.3457), np.float32([1e3, 1000.00006])])
def test_a_rounded_z_is_dropped(heights):
    points, cells = box(2, 4)
    mesh = stvf.Mesh.from_arrays(np.c_[points, np.resize(heights, len(points))], cells)
    assert (mesh.points == points).all()


@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize(("scale", "origin"), UNITS)
def test_a_slightly_curved_mesh_is_refused(dim, scale, origin):
    points, cells = box(dim, 3)
    curved = np.c_[points, 1e-4 * np.sin(3 * points[:, 0])]
    with pytest.raises(stvf.InputError, match="do not lie"):
        stvf.Mesh.from_arrays(scale * curved + origin, cells)
