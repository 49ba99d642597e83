"""Meshes and data in Exodus II files. VTK's reader says which faces a side set has."""

import sys

import netCDF4
import numpy as np
import pytest
from mesh_file_checks import HEIGHT, assert_has_height, centres, halves, refused, square_arrays
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOExodus import vtkExodusIIReader

import stvf_petsc as stvf

POINTS, CELLS = square_arrays()


def write(path, points, blocks, side_sets=(), node_sets=(), form="NETCDF3_64BIT_OFFSET"):
    """Write blocks of (type, cells), side sets of (name, elements, sides) and (name, nodes).

    Sides are numbered from 1, as in the file, and all else from 0.
    """
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts({"api_version": np.float32(8), "version": np.float32(8), "title": "test"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        file.createDimension("time_step", None)

        def add(name, values, *dimensions):
            values = np.asarray(values)
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            dtype = "i4" if values.dtype.kind == "i" else values.dtype
            file.createVariable(name, dtype, dimensions)[:] = values
            return file[name]

        def add_names(variable, names, dimension):
            add(variable, np.array(names, "S33")[:, None].view("S1"), dimension, "len_name")

        def add_list(prefix, dimension, names):
            if names:
                add(f"{prefix}_prop1", 10 * np.arange(1, len(names) + 1), dimension).setncattr(
                    "name", "ID"
                )
                add(f"{prefix}_status", np.ones(len(names), int), dimension)
                add_names(f"{prefix}_names", names, dimension)

        file.createDimension("num_dim", points.shape[1])
        file.createDimension("num_elem", sum(len(cells) for _, cells in blocks))
        for axis, coordinates in zip("xyz", points.T, strict=False):
            add(f"coord{axis}", coordinates, "num_nodes")
        add_list("eb", "num_el_blk", [""] * len(blocks))
        for i, (kind, cells) in enumerate(blocks, start=1):
            add(
                f"connect{i}", cells + 1, f"num_el_in_blk{i}", f"num_nod_per_el{i}"
            ).elem_type = kind
        add_list("ss", "num_side_sets", [name for name, _, _ in side_sets])
        for i, (_, elements, sides) in enumerate(side_sets, start=1):
            add(f"elem_ss{i}", np.add(elements, 1), f"num_side_ss{i}")
            add(f"side_ss{i}", sides, f"num_side_ss{i}")
        add_list("ns", "num_node_sets", [name for name, _ in node_sets])
        for i, (_, nodes) in enumerate(node_sets, start=1):
            add(f"node_ns{i}", nodes + 1, f"num_nod_ns{i}")
        add("time_whole", [0.0, 1.0], "time_step")
        add_names("name_nod_var", ["u"], "num_nod_var")
        height = points @ HEIGHT[: points.shape[1]]
        add("vals_nod_var1", [0 * height, height], "time_step", "num_nodes")
    return path


def centres_by_vtk(path, dim):
    """The centres of the faces in the first side set."""
    reader = vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    reader.SetSideSetArrayStatus("wall", 1)
    reader.Update()
    faces = reader.GetOutput().GetBlock(4).GetBlock(0)
    nodes = vtk_to_numpy(faces.GetCells().GetConnectivityArray()).reshape(-1, dim)
    corners = vtk_to_numpy(faces.GetPoints().GetData())[nodes, :dim]
    return sorted(corners.astype(float).mean(axis=1).tolist())


def floor_sides(points, cells, first_side):
    """The triangles that have an edge on y = 0, and that edge's number."""
    is_low = points[cells, 1] == 0
    elements, edges = np.nonzero(is_low & np.roll(is_low, -1, axis=1))
    return elements, edges + first_side


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_blocks_sets_and_the_last_values(tmp_path, form):
    left = np.flatnonzero(POINTS[:, 0] == 0)
    path = write(
        tmp_path / "a.exo",
        POINTS[:, :2],
        [("TRI3", CELLS[:1]), ("triangle", CELLS[1:])],
        side_sets=[("", *floor_sides(POINTS, CELLS, 1))],
        node_sets=[("", left), ("inlet", left)],
        form=form,
    )
    mesh = stvf.Mesh.from_file(path)
    assert (mesh.cells == CELLS).all()
    assert centres(mesh, "10") == [[0.25, 0], [0.75, 0]]
    assert centres(mesh, "inlet") == centres(mesh, "nodes:10") == [[0, 0.25], [0, 0.75]]
    assert_has_height(path)
    whole = path.read_bytes()
    for end in np.random.default_rng(0).integers(8, len(whole) // 2, 5):
        path.write_bytes(whole[:end])
        refused(path, "truncated")


@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_tiny_classic_file_needs_its_last_byte(tmp_path, form):
    blocks = [("TRI3", np.array([[0, 1, 2]]))]
    path = write(tmp_path / "a.e", POINTS[CELLS[0]], blocks, form=f"NETCDF3_{form}")
    assert len(stvf.Mesh.from_file(path).cells) == 1
    path.write_bytes(path.read_bytes()[:-1])
    refused(path, "truncated")


@pytest.mark.filterwarnings("ignore:.*(quadrilaterals|higher order)")
@pytest.mark.parametrize(
    ("kind", "coordinates", "sides"),
    [
        ("TRI3", 2, [1, 2, 3]),
        ("TRI3", 3, [3, 4, 5]),
        ("TRISHELL3", 3, [3, 4, 5]),
        ("QUAD4", 3, [1, 2, 3, 4]),
        ("SHELL4", 3, [3, 4, 5, 6]),
        ("TETRA", 3, [1, 2, 3, 4]),
    ],
)
def test_sides_are_numbered_as_vtk_numbers_them(tmp_path, kind, coordinates, sides):
    dim = 3 if kind == "TETRA" else 2
    points = np.array([[0, 0, 0], [4, 0, 0], [4, 2, 0], [0, 2, dim - 2.0]])[: len(sides)]
    blocks = [(kind, np.arange(len(sides))[None])]
    for side in sides:
        path = write(tmp_path / "a.g", points[:, :coordinates], blocks, [("wall", [0], [side])])
        assert centres(stvf.Mesh.from_file(path), "wall") == centres_by_vtk(path, dim)


@pytest.mark.parametrize("first_side", [1, 3], ids=["libMesh", "Cubit"])
@pytest.mark.parametrize("turn", range(3))
def test_both_numberings_of_triangles_in_space(tmp_path, first_side, turn):
    cells = np.roll(CELLS, turn, axis=1)
    sets = [("floor", *floor_sides(POINTS, cells, first_side))]
    mesh = stvf.Mesh.from_file(write(tmp_path / "a.e", POINTS, [("TRI3", cells)], sets))
    assert centres(mesh, "floor") == [[0.25, 0], [0.75, 0]]


def test_the_file_of_one_rank_stands_for_all(tmp_path):
    for rank, (used, cells) in enumerate(halves(POINTS, CELLS)):
        points = POINTS[used, :2]
        sets = [("floor", *floor_sides(points, cells, 1))]
        path = write(tmp_path / f"a.e.2.{rank}", points, [("TRI", cells)], sets)
    mesh = stvf.Mesh.from_file(path)
    assert len(mesh.boundary) == 8
    assert centres(mesh, "floor") == [[0.25, 0], [0.75, 0]]
    assert_has_height(path)


def test_refusals_name_their_cause(tmp_path, monkeypatch):
    cube = np.indices((2, 2, 2), float).reshape(3, -1).T
    path = write(tmp_path / "a.gen", cube, [("HEX8", np.arange(8)[None])])
    refused(path, "type hexahedron")
    refused(write(path, POINTS, [("NSIDED", CELLS)]), "type NSIDED")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    refused(path, "pip install netCDF4")
