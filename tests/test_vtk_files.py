"""Meshes and data in VTK's formats, written by VTK itself."""

import itertools
import sys
import warnings

import meshio
import numpy as np
import pytest
from mesh_file_checks import HEIGHT, assert_has_height, halves, refused, square_arrays
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray

import stvf_petsc as stvf
from stvf_petsc.fem.sources import load
from stvf_petsc.mesh.readers.choice import read_mesh

POINTS, CELLS = square_arrays()


def add_array(attributes, name, values):
    array = numpy_to_vtk(np.asarray(values), deep=True)
    array.SetName(name)
    attributes.AddArray(array)


def grid(points=POINTS, cells=CELLS, types=model.VTK_TRIANGLE, kind=model.vtkUnstructuredGrid):
    data = kind()
    data.SetPoints(vtkPoints())
    data.GetPoints().SetData(numpy_to_vtk(np.asarray(points, float), deep=True))
    data.Allocate()
    for cell_type, nodes in zip(np.broadcast_to(types, len(cells)), cells, strict=True):
        data.InsertNextCell(int(cell_type), len(nodes), [int(node) for node in nodes])
    add_array(data.GetPointData(), "u", points @ HEIGHT)
    return data


def write(data, path, **settings):
    if path.suffix == ".vtk":
        writer = vtkIOLegacy.vtkDataSetWriter()
    else:
        writer = getattr(vtkIOXML, f"vtkXML{data.GetClassName()[3:]}Writer")()
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


def write_list(path, kind, entries):
    path.write_text(f'<VTKFile type="{kind}"><{kind}>{"".join(entries)}</{kind}></VTKFile>')
    return path


def assert_is_square(path, boundary_faces=8):
    mesh = stvf.Mesh.from_file(path)
    assert mesh.volume == pytest.approx(1)
    assert len(mesh.boundary) == boundary_faces
    assert_has_height(f"{path}:u")
    return mesh


@pytest.mark.parametrize("compressor", range(4), ids=["none", "zlib", "lz4", "lzma"])
def test_every_encoding_of_xml(tmp_path, compressor):
    modes = [(0, 0), (1, 0), (2, 0), (2, 1)]  # text, base64, appended raw, appended base64
    for (mode, encoded), (header, order) in itertools.product(modes, [(32, 0), (64, 1)]):
        path = write(
            grid(),
            tmp_path / "a.vtu",
            CompressorType=compressor,
            DataMode=mode,
            EncodeAppendedData=encoded,
            HeaderType=header,
            ByteOrder=order,
            BlockSize=256,
        )
        mesh = read_mesh(path)
        assert (mesh.cells == CELLS).all()
        assert (mesh.points == POINTS).all()
        assert (mesh.values["u"].ravel() == POINTS @ HEIGHT).all()


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("file_type", [1, 2], ids=["text", "binary"])
def test_legacy_files_with_all_kinds_of_attributes(tmp_path, version, file_type):
    data = grid()
    words = vtkStringArray()
    words.SetName("words")
    for word in "two words", "", "x" * 100:
        words.InsertNextValue(word)
    data.GetFieldData().AddArray(words)
    at_points = data.GetPointData()
    add_array(at_points, "colour", np.full((len(POINTS), 3), 10, np.uint8))
    at_points.SetActiveScalars("colour")
    add_array(at_points, "the flow", POINTS)
    at_points.SetActiveVectors("the flow")
    at_points.GetVectors().SetComponentName(1, "north")
    at_points.GetVectors().GetRange(-1)  # which VTK then stores as METADATA
    add_array(data.GetCellData(), "region", np.arange(len(CELLS)))
    path = write(data, tmp_path / "a.vtk", FileVersion=version, FileType=file_type)
    assert (assert_is_square(path).cells == CELLS).all()
    with pytest.raises(stvf.InputError, match=r"region on its cells.*Cell Data to Point Data"):
        assert_has_height(f"{path}:region")


def write_halves(folder):
    """Two files, each with half the square, and the other half as ghosts that hold nonsense."""
    for rank, (used, cells) in enumerate(halves(POINTS, CELLS)):
        data = grid(POINTS + 1e-16 * rank)
        is_own = np.isin(np.arange(len(POINTS)), used)
        is_ghost_cell = ~(CELLS[:, None] == used[cells]).all(axis=2).any(axis=1)
        add_array(data.GetPointData(), "u", np.where(is_own, POINTS @ HEIGHT, 99))
        add_array(data.GetPointData(), "vtkGhostType", (~is_own).astype(np.uint8))
        add_array(data.GetCellData(), "vtkGhostType", is_ghost_cell.astype(np.uint8))
        write(data, folder / f"{rank}.vtu")


def test_pieces_in_one_file_leave_no_wall(tmp_path):
    texts = []
    for used, cells in halves(POINTS, CELLS):
        text = write(grid(POINTS[used], cells), tmp_path / "a.vtu", DataMode=0).read_text()
        texts.append(text[text.index("<Piece") : text.index("</UnstructuredGrid>")])
    assert_is_square(write_list(tmp_path / "a.vtu", "UnstructuredGrid", texts))


def test_pieces_in_several_files_with_ghosts(tmp_path):
    write_halves(tmp_path)
    entries = [f'<Piece Source="{rank}.vtu"/>' for rank in range(2)]
    path = write_list(tmp_path / "a.pvtu", "PUnstructuredGrid", entries)
    assert_is_square(path)
    with pytest.warns(stvf.StvfWarning, match="one piece of a mesh"):
        assert stvf.Mesh.from_file(tmp_path / "0.vtu").volume == pytest.approx(0.5)
    (tmp_path / "1.vtu").unlink()
    refused(path, r"1\.vtu.*a\.pvtu' lists it")


def test_a_series_gives_all_parts_of_its_latest_time(tmp_path):
    write_halves(tmp_path)
    entries = [f'<DataSet timestep="10" part="{rank}" file="{rank}.vtu"/>' for rank in range(2)]
    entries.append('<DataSet timestep="9" part="0" file="gone.vtu"/>')
    assert_is_square(write_list(tmp_path / "a.pvd", "Collection", entries))
    refused(write_list(tmp_path / "b.pvd", "Collection", ['<DataSet file="b.pvd"/>']), "itself")


def test_a_part_that_is_written_again_replaces_the_earlier_one(tmp_path):
    write(grid(*square_arrays(3)), tmp_path / "0.vtu")
    write(grid(), tmp_path / "1.vtu")
    entries = [f'<DataSet timestep="0" part="0" file="{step}.vtu"/>' for step in range(2)]
    assert_is_square(write_list(tmp_path / "a.pvd", "Collection", entries))


def test_blocks_of_faces_become_parts(tmp_path):
    write(grid(), tmp_path / "0.vtu")
    edge = np.array([[0, 0, 0], [0.5, 0, 0], [1, 0, 0]])
    write(grid(edge, [range(3)], model.VTK_POLY_LINE, model.vtkPolyData), tmp_path / "1.vtp")
    entries = ['<DataSet file="0.vtu"/><Block name="floor"><DataSet file="1.vtp"/></Block>']
    mesh = assert_is_square(write_list(tmp_path / "a.vtm", "vtkMultiBlockDataSet", entries))
    assert mesh.points[mesh.parts["floor"]].tolist() == [[[0, 0], [0.5, 0]], [[0.5, 0], [1, 0]]]


def test_global_numbers_keep_a_slit_between_pieces_open(tmp_path):
    for rank, (used, cells) in enumerate(halves(POINTS, CELLS)):
        data = grid(POINTS[used], cells)
        is_on_slit = (POINTS[used] == [0.5, 1, 0]).all(axis=1)
        add_array(data.GetPointData(), "GlobalNodeId", used + 100 * rank * is_on_slit)
        write(data, tmp_path / f"{rank}.vtu")
    entries = [f'<Piece Source="{rank}.vtu"/>' for rank in range(2)]
    mesh = read_mesh(write_list(tmp_path / "a.pvtu", "PUnstructuredGrid", entries))
    assert len(mesh.points) == len(POINTS) + 1


@pytest.mark.parametrize("seed", range(5))
def test_any_partition_gives_the_same_mesh(tmp_path, seed):
    random = np.random.default_rng(seed)
    known = stvf.Mesh.cube(2)
    owners = random.integers(4, size=len(known.cells))
    for rank in range(5):  # the last has nothing
        overlap = random.random(len(owners)) < 0.1
        cells = known.cells[((owners == rank) | overlap) & (rank < 4)]
        used = random.permutation(np.unique(cells))
        numbers = np.zeros(len(known.points), int)
        numbers[used] = np.arange(len(used))
        points = known.points[used] + 1e-16 * random.normal(size=(len(used), 3))
        write(grid(points, numbers[cells], model.VTK_TETRA), tmp_path / f"{rank}.vtu")
    entries = [f'<Piece Source="{rank}.vtu"/>' for rank in range(5)]
    mesh = stvf.Mesh.from_file(write_list(tmp_path / "a.pvtu", "PUnstructuredGrid", entries))
    assert mesh.volume == pytest.approx(1)
    assert mesh.points.shape == known.points.shape
    assert mesh.boundary.shape == known.boundary.shape


@pytest.mark.filterwarnings("ignore:.*quadrilaterals")
def test_quadrilaterals_with_their_own_points_are_joined_and_keep_their_jumps(tmp_path):
    corners = np.array([[0, 0, 0], [0.5, 0, 0], [0.5, 1, 0], [0, 1, 0]])
    data = grid(np.vstack([corners, corners + corners[1]]), [range(4), range(4, 8)], model.VTK_QUAD)
    add_array(data.GetPointData(), "step", np.repeat([2.0, 5.0], 4))
    path = write(data, tmp_path / "a.vtu")
    mesh = assert_is_square(path, boundary_faces=6)
    step = load(f"{path}:step", mesh)
    assert step([[0.49, 0.5], [0.51, 0.5]]) == pytest.approx([2, 5])


# The nodes of the square, in rows of three from the bottom.
NINE = np.array([[x, y, 0] for y in (0, 0.5, 1) for x in (0, 0.5, 1)])


@pytest.mark.parametrize("suffix", ["xml", "vtk"])
@pytest.mark.parametrize(
    ("cell_type", "cells", "faces", "note"),
    [
        (model.VTK_TRIANGLE_STRIP, [[0, 3, 1, 4, 2, 5], [3, 6, 4, 7, 5, 8]], 8, None),
        (model.VTK_POLYGON, [[0, 1, 2, 5, 4], [0, 4, 5, 8, 6]], 6, "polygons"),
        (model.VTK_PIXEL, [[0, 2, 3, 5], [3, 5, 6, 8]], 6, "quadrilaterals"),
        (model.VTK_LAGRANGE_TRIANGLE, [[0, 2, 8], [0, 8, 6]], 4, None),
        (model.VTK_LAGRANGE_TRIANGLE, [[0, 2, 8, 1, 5, 4], [0, 8, 6, 4, 7, 3]], 4, "higher order"),
    ],
)
def test_types_of_cells(tmp_path, suffix, cell_type, cells, faces, note):
    is_polygonal = cell_type in (model.VTK_TRIANGLE_STRIP, model.VTK_POLYGON)
    kind = model.vtkPolyData if is_polygonal else model.vtkUnstructuredGrid
    name = "a.vtk" if suffix == "vtk" else "a.vtp" if is_polygonal else "a.vtu"
    path = write(grid(NINE, cells, cell_type, kind), tmp_path / name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_is_square(path, faces)
    # A note comes once for the mesh, and once for the data.
    assert [note in str(warning.message) for warning in caught] == ([True] * 2 if note else [])


@pytest.mark.filterwarnings("ignore:.*quadrilaterals")
@pytest.mark.parametrize("suffix", ["vti", "vtr", "vts"])
def test_structured_grids(tmp_path, suffix):
    x = np.linspace(0, 1, 3)
    y = np.linspace(0, 1, 5)
    points = np.array([[a, b, 0] for b in y for a in x])
    if suffix == "vti":
        data = model.vtkImageData()
        data.SetSpacing(0.5, 0.25, 1)
        data.SetOrigin(-1, 0, 0)
    elif suffix == "vtr":
        data = model.vtkRectilinearGrid()
        data.SetXCoordinates(numpy_to_vtk(x))
        data.SetYCoordinates(numpy_to_vtk(y))
    else:
        data = model.vtkStructuredGrid()
        data.SetPoints(grid(points, []).GetPoints())
    data.SetExtent(2, 4, 0, 4, 0, 0)
    add_array(data.GetPointData(), "u", points @ HEIGHT)
    for name in f"a.{suffix}", "a.vtk":
        assert_is_square(write(data, tmp_path / name), boundary_faces=12)


@pytest.mark.parametrize("name", ["CellEntityIds", "my markers"])
def test_tags_of_faces_become_parts(tmp_path, name):
    data = grid(NINE, [[0, 2], [0, 2, 8], [2, 8], [0, 8, 6]], [3, 5, 3, 5])
    add_array(data.GetCellData(), name, np.array([7, 1, 8, 1], np.int32))
    parts = stvf.Mesh.from_file(write(data, tmp_path / "a.vtk", FileVersion=42)).parts
    assert {tag: faces.tolist() for tag, faces in parts.items()} == {"7": [[0, 2]], "8": [[2, 8]]}


def test_solids_are_refused_by_name(tmp_path):
    data = model.vtkImageData()
    data.SetDimensions(2, 2, 2)
    refused(write(data, tmp_path / "a.vti"), "type hexahedron.*Tetrahedralize")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.vtu", {"EncodeAppendedData": 0, "CompressorType": 0}),
        ("a.vtu", {"EncodeAppendedData": 0, "CompressorType": 2}),
        ("a.vtu", {}),
        ("a.vtk", {"FileType": 2}),
        ("a.vtk", {"FileVersion": 42}),
    ],
)
def test_a_file_that_is_cut_off_is_called_truncated(tmp_path, name, settings):
    whole = write(grid(), tmp_path / name, **settings).read_bytes()
    last = whole.index(b"POINT_DATA") - 2 if name == "a.vtk" else len(whole) - 40
    for end in np.random.default_rng(0).integers(1, last, 60):
        (tmp_path / name).write_bytes(whole[:end])
        refused(tmp_path / name, "truncated")


@pytest.mark.parametrize("name", ["a.vtu", "a.vtk"])
def test_text_as_editors_save_it(tmp_path, name):
    path = tmp_path / name
    meshio.Mesh(POINTS, [("triangle", CELLS)], {"u": POINTS @ HEIGHT}).write(path, binary=False)
    text = path.read_text()
    for encoding in "utf-8-sig", "utf-16":
        path.write_text("\n" + text, encoding, newline="\r\n")
        assert_is_square(path)


def test_vtkhdf_needs_vtk(tmp_path, monkeypatch, capfd):
    from vtkmodules.vtkIOHDF import vtkHDFWriter

    path = tmp_path / "a.vtkhdf"
    writer = vtkHDFWriter()
    writer.SetInputData(grid())
    writer.SetFileName(str(path))
    writer.Write()
    del writer
    assert_is_square(path)
    (tmp_path / "b.vtkhdf").write_bytes(path.read_bytes()[:2000])
    refused(tmp_path / "b.vtkhdf", "truncated")
    assert capfd.readouterr().err == ""
    monkeypatch.setitem(sys.modules, "vtkmodules.vtkIOHDF", None)
    refused(path, "pip install vtk")
