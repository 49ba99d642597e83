"""The pictures: their pixels against exact fields, and their look against Matplotlib's."""

import io

import matplotlib
import numpy as np
import pytest
from helpers import ROOT, box, command, launch, unstructured
from PIL import Image

import stvf_petsc as stvf
from stvf_petsc.io.drawing.fields import function_panels
from stvf_petsc.io.drawing.figure import as_figure
from stvf_petsc.io.drawing.picture import Band, Curve, Picture, Scale, chart_around
from stvf_petsc.io.drawing.pillow.colours import colour_map
from stvf_petsc.io.drawing.pillow.files import paint, write_png
from stvf_petsc.io.drawing.pillow.ticks import ticks_of
from stvf_petsc.io.drawing.raster import Raster
from stvf_petsc.io.plot import plot


def pixel_centres(raster, image):
    centres = [
        scale.low + (scale.high - scale.low) * (np.arange(count) + 0.5) / count
        for scale, count in zip(raster.scales, image.shape[::-1], strict=True)
    ]
    if raster.z is not None:
        centres.append([raster.z])
    return np.stack(np.meshgrid(*centres), axis=-1).reshape(image.size, -1)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("mesh_of", [unstructured, lambda dim: box(dim, 4)], ids=["file", "box"])
def test_each_pixel_has_the_value_at_its_centre(mesh_of, dim):
    """The boxes have faces through the centres, and the files have holes and curved borders."""
    mesh = mesh_of(dim)
    values = np.random.default_rng(0).random(len(mesh.points))
    raster = Raster(mesh.points, mesh.cells)
    image = raster.of_vertices(values)
    function = stvf.Solution(mesh.points, mesh.cells, values)
    expected = function(pixel_centres(raster, image), outside=np.nan)
    np.testing.assert_allclose(image.ravel(), expected, atol=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_ranks_pixels_are_joined(dim):
    problem = stvf.Problem(box(dim, 2), x0="1 + 2*x", boundary="neumann")
    states = []
    stvf.solve(problem, adapt="none", dt=problem.t_end, monitors=[states.append])
    initial = states[0]
    raster = Raster(initial.points, initial.cells, initial.comm)
    image = raster.of_vertices(initial.values)
    if initial.comm.rank == 0:
        np.testing.assert_allclose(image, np.broadcast_to(1 + 2 * raster.x, image.shape))


@pytest.mark.usefixtures("restless_threads")
@pytest.mark.parametrize("mesh", ["interval:8", "square:4", "cube:2"])
def test_threads_paint_the_same_animation_as_one_does(mesh, tmp_path, monkeypatch):
    """Two ranks write each frame in pieces, so that the threads open many files."""
    words = f"run -stvf_mesh {mesh} -stvf_x0 x -stvf_t_end 0.01 -stvf_dt 0.001 -stvf_adapt none"
    done = command(*words.split(), "-stvf_output", tmp_path, "-stvf_picture", "0", ranks=2)
    assert done.returncode == 0, done.stderr
    animations = []
    for cores in (3, 1):
        monkeypatch.setattr("os.cpu_count", lambda cores=cores: cores)
        _, animation = plot(stvf.load(tmp_path), tmp_path)
        animations.append(animation.read_bytes())
    assert animations[0] == animations[1]


@pytest.mark.parametrize("dim", [2, 3])
def test_the_file_looks_like_the_figure(dim, tmp_path):
    mesh = unstructured(dim)
    function = stvf.Solution(mesh.points, mesh.cells, np.sin(3 * mesh.points.sum(axis=1)))
    t = np.linspace(0, 1, 50)
    band = Band(x=t, low=t, high=1 + t**2, colour=2, opacity=0.4)
    curve = Curve(x=t, y=np.where(abs(t - 0.5) < 0.1, np.nan, np.exp(-9 * t)), width=6)
    charts = [chart_around("band", bands=[band]), chart_around("curve", curves=[curve], log=True)]
    picture = Picture(title="ε = 1", rows=[function_panels(function), charts])
    write_png(picture, tmp_path / "file.png")

    def blurred(file):
        with Image.open(file) as image:
            return np.asarray(image.convert("RGB").reduce(20), float)

    ours = blurred(tmp_path / "file.png")
    theirs = blurred(io.BytesIO(as_figure(picture)._repr_png_()))
    assert abs(ours - theirs).mean() < 3
    assert abs(ours - theirs).max() < 80


def test_the_colour_bar_of_a_wide_domain_stays_in_the_picture():
    mesh = stvf.Mesh.box((4, 2), upper=(3, 1))
    function = stvf.Solution(mesh.points, mesh.cells, -0.0123 * mesh.points[:, 0])
    [colours, *_] = function_panels(function)
    picture = Picture(title="", rows=[[colours]])
    with Image.open(io.BytesIO(as_figure(picture)._repr_png_())) as figure:
        for image in paint(picture), figure.convert("RGB"):
            assert np.asarray(image)[:, -3:].min() == 255


def test_a_solution_of_any_arrays_is_drawn():
    points = np.array([[0, 1, 0], [0, 0, 1]]).T
    figure = stvf.Solution(points, np.array([[0, 1, 2]]), points[:, 0]).plot()
    assert figure.axes[0].images[0].get_clim() == pytest.approx((0, 1), abs=0.01)


@pytest.mark.parametrize("value", [0, 1, -3e-200, np.nan])
@pytest.mark.parametrize("log", [False, True])
def test_a_chart_of_one_point_is_painted(value, log):
    point = Curve(x=np.ones(1), y=np.array([value], float), label="point", as_dots=True)
    image = paint(Picture(title="", rows=[[chart_around("", curves=[point], log=log)]]))
    assert np.std(image) > 10


@pytest.mark.parametrize("name", ["viridis", "magma", "cividis"])
def test_the_colours_are_matplotlibs(name):
    expected = 255 * matplotlib.colormaps[name](np.arange(256))[:, :3]
    assert abs(colour_map(name) - expected).max() < 12


def test_labels_name_the_values_at_their_ticks():
    random = np.random.default_rng(0)
    for _ in range(500):
        length = 10 ** random.uniform(-30, 30)
        low = length * random.choice([-1, 1]) * 10 ** random.uniform(-9, 9)
        scale = Scale(low=low, high=low + length, log=low > 0 and random.random() < 0.5)
        ticks = ticks_of(scale, most_intervals=5)
        offset, *named = (
            float(text.replace("−", "-") or 0) for text in (ticks.offset, *ticks.labels)
        )
        assert 2 <= len(named) <= 9
        assert offset + np.array(named) == pytest.approx(ticks.values, abs=1e-4 * length, rel=0)
        assert (abs(scale.share(ticks.values) - 0.5) < 0.5001).all()
        assert max(map(len, ticks.labels)) <= 11


@pytest.mark.parametrize("job", ["path", "ensemble"])
def test_plot_loads_neither_mpi_nor_matplotlib(job, tmp_path):
    script = (
        "import sys\n"
        "from stvf_petsc.cli import main\n"
        "code = main(['plot', sys.argv[1], '-stvf_output', '.'])\n"
        "print(code, sorted({'mpi4py', 'petsc4py', 'matplotlib'} & sys.modules.keys()))"
    )
    done = launch("-c", script, ROOT / "tests/stored/format-3" / job, cwd=tmp_path)
    assert done.stdout.endswith("0 []\n"), done.stderr
    with Image.open(tmp_path / "plot.png") as picture:
        assert np.std(picture) > 20
