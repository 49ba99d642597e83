"""Meshes and data in XDMF, in the layouts of the programs that write it."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from mesh_file_checks import HEIGHT, assert_has_height, centres, halves, refused, square_arrays

import stvf_petsc as stvf
from stvf_petsc.fem.sources import load

POINTS, CELLS = square_arrays()
SQUARE = stvf.Mesh.square(2)
STORED = Path(__file__).parent / "stored"


def item(array):
    array = np.asarray(array)
    kind = "Float" if array.dtype.kind == "f" else "Int"
    shape = " ".join(map(str, array.shape))
    text = " ".join(map(str, array.ravel().tolist()))
    return f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="8">{text}</DataItem>'


def topology(cells=CELLS, kind="Triangle", more=""):
    return f'<Topology TopologyType="{kind}" {more}>{item(cells)}</Topology>'


def geometry(points=POINTS):
    return f'<Geometry GeometryType="XYZ">{item(points)}</Geometry>'


def attribute(values, name="u", centre="Node"):
    return f'<Attribute Name="{name}" Center="{centre}">{item(values)}</Attribute>'


def grid(*content, name="mesh"):
    return f'<Grid Name="{name}" GridType="Uniform">{"".join(content)}</Grid>'


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


def write(path, *content, head=""):
    path.write_text(f'{head}<Xdmf Version="3.0"><Domain>{"".join(content)}</Domain></Xdmf>')
    return path


def assert_is_square(path):
    mesh = stvf.Mesh.from_file(path)
    assert mesh.volume == pytest.approx(1)
    assert len(mesh.cells) == len(CELLS)
    assert len(mesh.boundary) == 8
    assert_has_height(f"{path}:u")
    return mesh


@pytest.mark.parametrize("storage", ["XML", "HDF", "Binary"])
def test_mixed_cells_in_each_storage(tmp_path, storage):
    floor = SQUARE.parts["bottom"]
    blocks = [("triangle", CELLS[:5]), ("line", floor), ("vertex", [[0]]), ("triangle", CELLS[5:])]
    tags = [np.full(len(cells), tag) for tag, (_, cells) in enumerate(blocks)]
    written = meshio.Mesh(POINTS, blocks, {"u": POINTS @ HEIGHT}, {"name_to_read": tags})
    written.write(tmp_path / "a.xdmf", data_format=storage)
    mesh = assert_is_square(tmp_path / "a.xdmf")
    assert (mesh.cells == CELLS).all()
    assert list(mesh.parts) == ["1"]
    assert (mesh.parts["1"] == floor).all()


def test_a_series_of_meshio_gives_its_last_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as file:
        file.write_points_cells(POINTS, [("triangle", CELLS)])
        for t in 0, 0.5, 1:
            file.write_data(t, point_data={"u": t * POINTS @ HEIGHT})
    assert_is_square(Path("a.xdmf"))
    Path("a.h5").write_bytes(Path("a.h5").read_bytes()[:1000])
    refused("a.xdmf", r"a\.h5.*truncated")
    Path("a.h5").unlink()
    refused("a.xdmf", r"a\.h5.*copy it too")


@pytest.mark.parametrize(
    "link",
    [
        '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>',
        "<xi:include xpointer=\"xpointer(//Grid[@Name='mesh'][1]/*[self::Geometry])\"/>",
        '<xi:include xpointer="element(/1/1/1/2)"/>',
        '<xi:include href="b.xdmf" xpointer="xpointer(//Geometry)"/>',
        '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>',
    ],
)
def test_grids_of_tags_become_parts(tmp_path, link):
    whole = grid(topology(), geometry(), attribute(POINTS @ HEIGHT))
    write(tmp_path / "b.xdmf", whole)
    faces = np.vstack([SQUARE.parts["left"], SQUARE.parts["top"]])
    facet_tags = grid(
        link, topology(faces, "PolyLine"), attribute([3, 3, 4, 4], "f", "Cell"), name="f"
    )
    cell_tags = grid(link, topology(CELLS[::-2]), attribute([1] * 8, "c", "Cell"), name="c")
    mesh = assert_is_square(write(tmp_path / "a.xdmf", whole, facet_tags, cell_tags))
    assert (mesh.cells == CELLS).all()
    assert list(mesh.parts) == ["3", "4"]
    assert centres(mesh, "3") == [[0, 0.25], [0, 0.75]]


def test_a_series_of_spatial_collections(tmp_path):
    def step(t):
        pieces = [
            grid(topology(cells), geometry(POINTS[used]), attribute(t * POINTS[used] @ HEIGHT))
            for used, cells in halves(POINTS, CELLS)
        ]
        return collection("Spatial", f'<Time Value="{t}"/>', *pieces)

    assert_is_square(write(tmp_path / "a.xdmf", collection("Temporal", step(1), step(0.5))))


def test_the_layout_of_petsc(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cells"] = CELLS
        file["u"] = np.outer([0, 1], POINTS @ HEIGHT)

    def step(index):
        return grid(
            '<Topology TopologyType="Triangle"><DataItem Reference="XML">'
            '/Xdmf/Domain/DataItem[@Name="cells"]</DataItem></Topology>',
            geometry(),
            '<Attribute Name="u" Type="Scalar" Center="Node"><DataItem ItemType="HyperSlab">',
            item([[index, 0, 0], [1, 1, 1], [1, len(POINTS), 1]]),
            f'<DataItem Dimensions="2 {len(POINTS)} 1" Format="HDF">&Heavy;:/u</DataItem>',
            "</DataItem></Attribute>",
        )

    path = write(
        tmp_path / "a.xmf",
        '<DataItem Name="cells" Format="HDF" Dimensions="16 3">&Heavy;:/cells</DataItem>',
        collection("Temporal", f'<Time TimeType="List">{item([0, 1])}</Time>', step(0), step(1)),
        head='<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY Heavy "a.h5">]>',
    )
    assert_is_square(path)


def test_numbers_from_one_separate_coordinates_and_a_set_of_nodes(tmp_path):
    coordinates = f'<Geometry Type="X_Y_Z">{"".join(map(item, POINTS.T))}</Geometry>'
    nodes = f'<Set Name="top" SetType="Node">{item(np.unique(SQUARE.parts["top"]))}</Set>'
    cells = topology(CELLS.ravel() + 1, more='BaseOffset="1"')
    path = write(tmp_path / "a.xmf", grid(cells, coordinates, nodes, attribute(POINTS @ HEIGHT)))
    assert centres(assert_is_square(path), "top") == [[0.25, 1], [0.75, 1]]


def test_a_checkpoint_of_dolfin(tmp_path):
    freedoms = np.random.default_rng(0).permutation(len(POINTS))
    vector = (POINTS @ HEIGHT)[np.argsort(freedoms)]
    functions = [
        f'<Attribute ItemType="FiniteElementFunction" ElementFamily="{family}" Name="{name}" '
        f'Center="Other">{item(freedoms[CELLS].reshape(-1, 1))}{item(vector)}</Attribute>'
        for name, family in [("u", "CG"), ("flux", "RT")]
    ]
    path = write(tmp_path / "a.xdmf", grid(topology(), geometry(), *functions))
    assert_is_square(path)
    with pytest.raises(stvf.InputError, match="family RT"):
        assert_has_height(f"{path}:flux")


def test_separate_meshes_are_named(tmp_path):
    path = write(
        tmp_path / "a.xdmf",
        grid(topology(), geometry(), name="near"),
        grid(topology(), geometry(POINTS + np.array([2, 0, 0])), name="far"),
    )
    with pytest.warns(stvf.StvfWarning, match="near, far"):
        assert stvf.Mesh.from_file(path).volume == pytest.approx(2)


def test_what_is_not_followed_is_named(tmp_path):
    path = tmp_path / "a.xdmf"
    refused(write(path, '<xi:include href="file:///b.xdmf"/>'), "only local files")
    refused(write(path, "&b;", head='<!DOCTYPE Xdmf [<!ENTITY b SYSTEM "b.xml">]>'), "entity")
    refused(write(path, '<Grid Reference="/Xdmf/Domain/Grid"/>'), "circle")
    refused(
        write(path, grid(topology(), '<xi:include xpointer="xpointer(//Geometry)"/>')), "no such"
    )
    refused(write(path, grid(topology(kind="2DSMesh"), geometry())), "structured grid")
    refused(write(path), "no cells")


@pytest.mark.parametrize(
    "index", sorted(STORED.glob("*/*/*.xdmf")), ids=lambda path: path.parts[-3]
)
def test_our_own_stored_results(index):
    with h5py.File(max(index.parent.glob("frames/??????.h5"))) as frame:
        cells = frame["cells"][:]
        values = frame["X" if "X" in frame else "mean"][:]
    mesh = stvf.Mesh.from_file(index)
    assert (mesh.cells == cells).all()
    assert (load(index, mesh) == values).all()
