"""`stvf export`: other programs read back what a job has computed."""

import json
import shutil
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
import pytest
import tifffile
from helpers import ROOT, box, command, unstructured
from PIL import Image
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import stvf_petsc as stvf
from stvf_petsc.cli import export_folder

STORED = ROOT / "tests/stored/format-1"
BRIEFLY = {"adapt": "none", "dt": 1e-3, "picture": False}


def export(folder, target, **options):
    given = {f"stvf_{name}": str(value) for name, value in options.items()}
    export_folder.run(given, str(folder), str(target))
    return target


def raw_frames(folder):
    """The times and datasets of the frames, as h5py alone reads them."""
    frames = []
    for path in sorted(folder.glob("frames/??????.h5")):
        with h5py.File(path) as file:
            frames.append({"t": file.attrs["t"]} | {name: file[name][...] for name in file})
    return frames


def read_with_vtk(path):
    reader = vtkXdmfReader() if path.suffix == ".xdmf" else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutputDataObject(0)


def probed_by_vtk(grid, name, shape):
    """The field at the centres of pixels over the unit box, with the first row at the top."""
    axes = [(np.arange(length) + 0.5) / length for length in shape]
    if len(shape) > 1:
        axes[-2] = axes[-2][::-1]
    centres = np.zeros((np.prod(shape), 3))
    for axis, coordinates in enumerate(np.meshgrid(*axes, indexing="ij")[::-1]):
        centres[:, axis] = coordinates.ravel()
    points = vtkPoints()
    points.SetData(numpy_to_vtk(centres, deep=True))
    pixels = vtkPolyData()
    pixels.SetPoints(points)
    probe = vtkProbeFilter()
    probe.SetComputeTolerance(False)
    probe.SetTolerance(1e-12)
    probe.SetInputData(pixels)
    probe.SetSourceData(grid)
    probe.Update()
    return vtk_to_numpy(probe.GetOutput().GetPointData().GetArray(name)).reshape(shape)


def check_mesh_file(path, frame):
    dim = frame["cells"].shape[1] - 1
    mesh = meshio.read(path)
    assert np.array_equal(mesh.points[:, :dim], frame["points"][:, :dim])
    assert np.array_equal(mesh.cells[0].data, frame["cells"])
    grid = read_with_vtk(path)
    for name in frame.keys() - {"t", "points", "cells"}:
        by_meshio = mesh.point_data[name] if name in mesh.point_data else mesh.cell_data[name][0]
        by_vtk = grid.GetPointData().GetArray(name) or grid.GetCellData().GetArray(name)
        assert np.array_equal(by_meshio, frame[name])
        assert np.array_equal(vtk_to_numpy(by_vtk), frame[name])
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    measure = sizes.GetOutput().GetCellData().GetArray(("Length", "Area", "Volume")[dim - 1])
    assert vtk_to_numpy(measure).sum() == pytest.approx(1)  # an inverted cell would count against


def check_all_formats(job, folder):
    frames = raw_frames(job)
    last = frames[-1]
    field = "X" if "X" in last else "mean"
    dim = last["cells"].shape[1] - 1
    check_mesh_file(export(job, folder / "a.vtu"), last)
    check_mesh_file(export(job, folder / "a.xdmf"), last)

    series = ElementTree.parse(export(job, folder / "R&D <1>.pvd")).findall(".//DataSet")
    for entry, frame in zip(series, frames, strict=True):
        assert float(entry.get("timestep")) == frame["t"]
        check_mesh_file(folder / entry.get("file"), frame)

    table = np.genfromtxt(export(job, folder / "a.csv"), delimiter=",", names=True)
    assert table.dtype.names == (*"xyz"[:dim], field)
    rows = np.column_stack([last["points"][:, :dim], last[field]])
    assert table.tolist() == sorted(map(tuple, rows.tolist()))

    shape = (5, 7, 11)[-dim:]
    expected = probed_by_vtk(read_with_vtk(folder / "a.vtu"), field, shape)
    text = ",".join(map(str, shape))
    assert np.load(export(job, folder / "a.npy", shape=text)) == pytest.approx(expected, abs=1e-9)
    if dim > 1:
        stack = tifffile.imread(export(job, folder / "a.tif", shape=text))
        assert stack == pytest.approx(expected, abs=1e-7)
    if dim == 2:
        grey = np.asarray(Image.open(export(job, folder / "a.png", shape=text)))
        assert grey == pytest.approx(255 * expected.clip(0, 1), abs=0.501)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_every_format_reads_back(dim, shared_path):
    x0 = ("x^2", "x^2*y", "x^2*y*(z > 0.3)")[dim - 1]
    problem = stvf.Problem(box(dim, 3), x0=x0, t_end=2e-3, boundary="neumann")
    stvf.solve(problem, output=shared_path / "job", **BRIEFLY)
    if problem.mesh.comm.rank == 0:
        check_all_formats(shared_path / "job", shared_path)


@pytest.mark.parametrize("job", ["path", "ensemble"])
def test_the_first_stored_format_exports(job, tmp_path):
    check_all_formats(STORED / job, tmp_path)


def test_a_time_and_fields_are_chosen(tmp_path):
    first, last = raw_frames(STORED / "path")
    start = meshio.read(export(STORED / "path", tmp_path / "a.vtu", time=0, field="g,level"))
    assert (list(start.point_data), list(start.cell_data)) == (["g"], ["level"])
    assert np.array_equal(start.point_data["g"], first["g"])
    with pytest.warns(stvf.StvfWarning, match="nearest"):
        near = export(STORED / "path", tmp_path / "b.vtu", time=0.002)
    check_mesh_file(near, last)

    on_cells = np.load(export(STORED / "path", tmp_path / "c.npy", field="gap", shape="7x11"))
    off_faces = np.ones((7, 11), bool)
    off_faces[3] = off_faces[:, 5] = False
    expected = probed_by_vtk(read_with_vtk(near), "gap", (7, 11))
    assert np.array_equal(on_cells[off_faces], expected[off_faces])

    [statistics] = raw_frames(STORED / "ensemble")
    spread = meshio.read(export(STORED / "ensemble", tmp_path / "d.vtu", field="deviation"))
    assert spread.point_data["deviation"] ** 2 == pytest.approx(statistics["variance"])


@pytest.mark.parametrize("summary_has_shape", [True, False])
def test_a_picture_comes_out_as_it_went_in(summary_has_shape, tmp_path):
    rows, columns = np.indices((12, 20))
    pixels = (40 + 10 * rows + 3 * columns).astype(np.uint8)
    picture = tmp_path / "in.png"
    Image.fromarray(pixels).save(picture)
    problem = stvf.Problem(stvf.Mesh.from_file(picture), x0=picture, t_end=1e-9, boundary="neumann")
    stvf.solve(problem, output=tmp_path / "job", adapt="none", dt=1e-9, picture=False)
    if not summary_has_shape:  # as before version 0.4
        summary = json.loads((tmp_path / "job/summary.json").read_text())
        del summary["grid_shape"]
        (tmp_path / "job/summary.json").write_text(json.dumps(summary))
    out = np.asarray(Image.open(export(tmp_path / "job", tmp_path / "out.png")))
    assert (out.shape, out.dtype) == (pixels.shape, np.uint8)
    assert np.array_equal(out[2:-2, 2:-2], pixels[2:-2, 2:-2])  # the rim is not linear
    assert np.abs(out.astype(int) - pixels).max() <= 3


def test_a_hole_is_transparent_and_the_range_suits_the_field(tmp_path, capsys):
    problem = stvf.Problem(unstructured(2), x0="100*x - 20", t_end=1e-3, boundary="neumann")
    job = tmp_path / "job"
    stvf.solve(problem, output=job, **BRIEFLY)
    at_start = {"time": 0, "shape": 40}
    values = np.load(export(job, tmp_path / "a.npy", **at_start))
    inside = ~np.isnan(values)
    assert inside.mean() * problem.mesh.bounding_box[1].prod() == pytest.approx(
        problem.mesh.volume, rel=0.03
    )
    low, high = np.nanmin(values), np.nanmax(values)
    picture = np.asarray(Image.open(export(job, tmp_path / "a.png", **at_start)))
    assert np.array_equal(picture[..., 1] == 255, inside)
    shares = (values[inside] - low) / (high - low)
    assert picture[inside, 0] == pytest.approx(255 * shares, abs=0.501)
    assert f"black at {low:.6g} to white at {high:.6g}" in capsys.readouterr().out

    deep = export(job, tmp_path / "a.tif", dtype="uint16", range="0,50", **at_start)
    expected = 65535 * (values[inside] / 50).clip(0, 1)
    assert tifffile.imread(deep)[inside, 0] == pytest.approx(expected, abs=0.501)
    x, _, sampled = np.loadtxt(
        export(job, tmp_path / "a.csv", **at_start), delimiter=",", skiprows=1
    ).T
    assert len(x) == inside.sum()
    assert sampled == pytest.approx(100 * x - 20)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.stl", {}, "End it in .vtu"),
        ("taken.vtu", {}, "add -stvf_overwrite"),
        ("taken.xdmf", {}, "taken.h5' exists"),
        ("job/solution.xdmf", {"overwrite": 1}, "a file of the job"),
        ("job/frames/000003.xdmf", {"overwrite": 1}, "a file of the job"),
        ("none/a.vtu", {}, "writable folder"),
        ("a:b.xdmf", {}, "no colon"),
        ("a.pvd", {"field": "x"}, "Did you mean X"),
        ("a.vtu", {"time": 1}, "from t = 0 to 0.003"),
        ("a.vtu", {"times": 0}, "Did you mean -stvf_time"),
        ("a.vtu", {"shape": 8}, "is for a raster"),
        ("a.png", {"shape": "2,3,4"}, r"along \(y, x\)"),
        ("a.png", {"shape": "1e6"}, "limit"),
        ("a.png", {"field": "X,g"}, "one field"),
        ("a.png", {"dtype": "float32"}, "cannot hold"),
        ("a.png", {"range": "1,1"}, "two different numbers"),
        ("a.tif", {"range": "auto"}, "add -stvf_dtype"),
        ("a.csv", {"field": "X,level"}, "one by one"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(name, options, message, tmp_path):
    shutil.copytree(STORED / "path", tmp_path / "job")
    for taken in "taken.vtu", "taken.h5":
        (tmp_path / taken).write_text("mine")

    def content():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    before = content()
    with pytest.raises(stvf.InputError, match=message):
        export(tmp_path / "job", tmp_path / name, **options)
    assert content() == before


def test_the_command_needs_no_mpi(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('no MPI on this machine')")
    done = command("export", STORED / "path", "a.png", "-stvf_range", "-1,1", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert Image.open(tmp_path / "a.png").size == (512, 512)


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_distributed_solution_is_sampled_and_handed_to_meshio(dim):
    slopes = np.array([1.0, -2, 4][:dim])
    mesh = stvf.Mesh.box([3] * dim, lower=[-1] * dim, upper=[1, 2, 3][:dim])
    problem = stvf.Problem(mesh, x0=mesh.points @ slopes, t_end=1e-3, boundary="neumann")
    seen = []

    def monitor(state):
        if state.step == 0:
            seen.extend([state.solution.on_grid([2] * dim), state.solution.to_meshio("u")])

    stvf.solve(problem, monitors=[monitor], **BRIEFLY)
    grid, part = seen
    x = np.array([-0.5, 0.5])
    y_from_top = np.array([1.25, -0.25])[:, None]
    z = np.array([0, 2])[:, None, None]
    assert grid == pytest.approx(sum([x, -2 * y_from_top, 4 * z][:dim]))
    assert part.point_data["u"] == pytest.approx(part.points[:, :dim] @ slopes)
    corners = part.points[part.cells[0].data, :dim]
    assert (np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0).all()
