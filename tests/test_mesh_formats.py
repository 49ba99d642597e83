"""The formats of other meshers and solvers. Each file holds a box whose side x = 0 has a name."""

import gzip
import warnings

import h5py
import meshio
import numpy as np
import pytest
from helpers import launch

import stvf_petsc as stvf
from stvf_petsc.mesh.readers import gmsh_library
from stvf_petsc.mesh.readers.choice import read_mesh

POINTS = np.array([[0.0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])
COORDINATES = "0 0 0\n2 0 0\n2 1 0\n0 1 0\n"
GMSH_FORMATS = ["inp", "med", "unv", "su2", "cgns", "mesh", "bdf"]

NETGEN = (
    "# a comment\nmesh3d\ndimension\n2\nfacedescriptors\n1\n1 0 0 1 1\n"
    "surfaceelements\n2\n2 1 0 0 3 1 2 3\n2 1 0 0 3 1 3 4\nvolumeelements\n0\n{}"
    f"points\n4\n{COORDINATES}bcnames\n2\n1\tdefault\n2\tleft wall\nendmesh\ngeometry\npoints\n"
)
# Each text with the name of its part at x = 0, if it has one.
TEXTS = {
    "new.vol": (NETGEN.format("edgesegmentsgi3\n2\n1 2 0 0 0 1 0\n4 1 0 0 0 1 1\n"), "left wall"),
    "old.vol": (NETGEN.format("edgesegmentsgi2\n1\n2 0 4 1 0 0\n1 0 7 0 7 1\n"), "left wall"),
    "a.mesh": (
        "MeshVersionFormatted\n2\nDimension 2\nVertices 4\n0 0 1 2 0 1 2 1 1 0 1 1\nRequiredEdges\n"
        "1\n1\nEdges 1 # a comment\n4 1 5\nTriangles\n2\n1 2 3 0\n1 3 4 0\nEnd\n",
        "5",
    ),
    "a.bdf": (
        "SOL 101\nCEND\nBEGIN BULK\nGRID,10,,0.,0.\nGRID\t20\t\t.2+1\n"
        f"{'GRID*':8}{30:16}{'':16}{'20.-1':16}{'1.D0':16}*A\n*A      0.\n$ a comment\n"
        "grid,40,,,1.\nCTRIA3,1,1,10,20,30,45.,0.1\n,,1,.1,.1,.1\nCTRIA3,2,1,10,30,40\n"
        "CROD,3,6,40,10\nENDDATA\n",
        "6",
    ),
    "a.mdpa": (
        "Begin Nodes\n7 0 0 0\n5 2 0 0\n9 2 1 0\n3 0 1 0\nEnd Nodes\n"
        "Begin Elements Element2D3N // GUI\n1 0 7 5 9\n2 0 7 9 3\nEnd Elements\n"
        "Begin Conditions LineCondition2D2N\n1 0 7 5\n2 0 3 7\nEnd Conditions\n"
        "Begin SubModelPart Inlet\n Begin SubModelPartConditions\n 2\n End SubModelPartConditions\n"
        "End SubModelPart\n",
        "Inlet",
    ),
    "a.obj": (
        "o plate\nv 0 0 0 1 0 0\nv 2 0 0 1 0 0\nv 2 1 0 1 0 0\nvn 0 0 1\nf -3//1 -2//1 -1//1\n"
        "v 0 1 0 1 0 0\nf 1//1 3//1 \\\n4//1\n",
        None,
    ),
    "a.off": (f"OFF 4 2 0\n{COORDINATES}3 0 1 2 255 0 0\n3 0 2 3\n", None),
    "a.ply": (
        "ply\nformat ascii 1.0\ncomment Süd\nelement vertex 4\nproperty float x\nproperty float y\n"
        "property float z\nelement face 2\nproperty list uchar int vertex_index\nend_header\n"
        f"{COORDINATES}3 0 1 2\n3 0 2 3\n",
        None,
    ),
    "a.stl": (
        "SOLID\nFACET NORMAL 0 0 1\nOUTER LOOP\nVERTEX 0 0 0\nVERTEX 4 0 0\nVERTEX 0 1 0\n"
        "ENDLOOP\nENDFACET\n\nENDSOLID\n \n",
        None,
    ),
    "ucd.inp": (
        "4 3 0 0 0\n1 0 0 0\n2 2 0 0\n3 2 1 0\n4 0 1 0\n"
        "1 0 tri 1 2 3\n2 0 tri 1 3 4\n3 8 line 4 1\n",
        "8",
    ),
}


def check_box(mesh, part):
    """The box has the volume 2, and the part is the whole side x = 0."""
    assert mesh.volume == pytest.approx(2)
    if part:
        side = mesh.boundary[(mesh.points[mesh.boundary, 0] == 0).all(axis=1)]
        assert sorted(mesh.parts[part].tolist()) == sorted(side.tolist())


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """A folder with Gmsh's exports, named by their dimension and order."""
    folder = tmp_path_factory.mktemp("exports")
    gmsh = gmsh_library.load()
    gmsh_library.initialize(gmsh)
    model = gmsh.model
    for dim, left, floor in (2, 4, 1), (3, 1, 3):
        gmsh.clear()
        if dim == 2:
            model.occ.addRectangle(0, 0, 0, 2, 1)
        else:
            model.occ.addBox(0, 0, 0, 2, 1, 1)
        model.occ.synchronize()
        for group_dim, entity, name in (
            (dim - 1, floor, "floor"),
            (dim - 1, left, "wall"),
            (dim, 1, "all"),
        ):
            model.setPhysicalName(group_dim, model.addPhysicalGroup(group_dim, [entity]), name)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0.7)
        model.mesh.generate(dim)
        for order in 1, 2:
            model.mesh.setOrder(order)
            for suffix in GMSH_FORMATS:
                try:
                    gmsh.write(str(folder / f"{dim}{order}.{suffix}"))
                except Exception:  # some builds of Gmsh lack these two
                    assert suffix in ("med", "cgns")
    gmsh_library.finalize(gmsh)
    return folder


def exported(folder, name):
    if not (folder / name).exists():
        pytest.skip(f"this Gmsh cannot write {name}")
    return folder / name


@pytest.mark.parametrize("suffix", GMSH_FORMATS)
@pytest.mark.parametrize(("dim", "entity"), [(2, "4"), (3, "1")])
def test_exports_of_gmsh(exports, suffix, dim, entity):
    part = entity if suffix in ("mesh", "bdf") else "wall"
    check_box(stvf.Mesh.from_file(exported(exports, f"{dim}1.{suffix}")), part)
    with pytest.warns(stvf.StvfWarning, match="higher order"):
        check_box(stvf.Mesh.from_file(exports / f"{dim}2.{suffix}"), part)


@pytest.mark.parametrize("suffix", ["med", "unv", "su2", "cgns", "mesh"])
def test_a_cut_never_changes_the_domain(exports, tmp_path, suffix):
    whole = exported(exports, f"21.{suffix}").read_bytes()
    path = tmp_path / f"cut.{suffix}"
    for end in np.random.default_rng(0).integers(len(whole) // 4, len(whole), 15):
        path.write_bytes(whole[:end])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                outcome = stvf.Mesh.from_file(path).volume
            except stvf.InputError as error:
                outcome = str(error)
        assert outcome == pytest.approx(2) or "truncated" in outcome


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_texts_of_other_programs(tmp_path, name, encoding):
    text, part = TEXTS[name]
    (tmp_path / name).write_text(text, encoding, newline="\r\n")
    check_box(stvf.Mesh.from_file(tmp_path / name), part)


def test_cgns_section_of_mixed_types(exports, tmp_path):
    path = tmp_path / "a.cgns"
    path.write_bytes(exported(exports, "31.cgns").read_bytes())
    with h5py.File(path, "a") as file:
        names = []
        file.visit(names.append)
        for name in [name for name in names if name.endswith("ElementConnectivity")]:
            kind = file[name].parent[" data"]
            nodes = file[name].pop(" data")[()].reshape(-1, {5: 3, 10: 4}[kind[0]])
            file[name][" data"] = np.insert(nodes, 0, kind[0], axis=1).ravel()
            kind[0] = 20  # MIXED
    check_box(stvf.Mesh.from_file(path), "wall")


def test_compressed_netgen_file(tmp_path):
    text, part = TEXTS["new.vol"]
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(text.encode()))
    check_box(stvf.Mesh.from_file(tmp_path / "a.vol.gz"), part)


def test_files_of_triangle(tmp_path):
    (tmp_path / "a.1.ele").write_text("2 3 0\n0 0 1 2\n1 0 2 3\n# by triangle\n")
    with pytest.raises(stvf.InputError, match=r"needs the file .*a\.1\.node"):
        stvf.Mesh.from_file(tmp_path / "a.1.ele")
    (tmp_path / "a.1.node").write_text("4 2 0 1\n0 0 0 1\n1 2 0 1\n2 2 1 1\n3 0 1 1\n")
    (tmp_path / "a.1.edge").write_text("2 1\n0 0 2 0\n1 3 0 5\n")
    check_box(stvf.Mesh.from_file(tmp_path / "a.1.ele"), "5")


@pytest.mark.parametrize("suffix", ["stl", "ply", "obj", "off", "tec", "xml", "post", "meshb"])
def test_plates_from_meshio(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    meshio.write_points_cells(path, POINTS, [("triangle", TRIANGLES.astype(np.int32))])
    check_box(stvf.Mesh.from_file(path), None)
    if suffix in ("stl", "ply", "off", "meshb"):
        path.write_bytes(path.read_bytes()[:-14])
        with pytest.raises(stvf.InputError, match="truncated"):
            stvf.Mesh.from_file(path)


def test_flac3d_groups_stay_in_their_blocks(tmp_path):
    (tmp_path / "a.f3grid").write_text(
        "G 1 0 0 0\nG 2 1 0 0\nG 3 0 1 0\nG 4 0 0 1\nZ T4 1 1 2 3 4\nF Q4 1 1 2 3 4\n"
        'F T3 2 1 3 4\nF T3 3 1 2 3\nFGROUP "wall" SLOT 1\n2\n'
    )
    assert stvf.Mesh.from_file(tmp_path / "a.f3grid").parts["face:wall:1"].tolist() == [[0, 2, 3]]


def test_med_families_fields_and_meshes(tmp_path):
    path = tmp_path / "a.med"
    source = meshio.Mesh(
        POINTS,
        [("triangle", TRIANGLES), ("line", [[0, 1], [3, 0]])],
        point_data={"point_tags": np.array([1, 0, 0, 1]), "heat": POINTS[:, 0]},
        cell_data={"cell_tags": [np.array([0, 0]), np.array([-1, -2])]},
    )
    source.point_tags = {1: ["held"]}
    source.cell_tags = {-1: ["rim"], -2: ["rim", "left wall"]}
    source.write(path)
    mesh = stvf.Mesh.from_file(path)
    for part in "held", "left wall", "-2":
        check_box(mesh, part)
    assert len(mesh.parts["rim"]) == 2
    assert (read_mesh(path).values["heat"] == POINTS[:, 0]).all()
    with h5py.File(path, "a") as file:
        file.copy("ENS_MAA/mesh", "ENS_MAA/other")
    with pytest.raises(stvf.InputError, match=r"2 meshes \(mesh, other\)"):
        stvf.Mesh.from_file(path)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.tec", 'VARIABLES = "X" "Y"\nZONE N=3\nZONE N=3\n', "2 zones"),
        ("a.su2", "NZONE= 2\nNELEM= 0\nNELEM= 0\n", "2 zones"),
        ("a.dat", "GRID,1\n", "not a Tecplot mesh"),
        ("a.mesh", "MFEM mesh v1.0\n", "not a Medit mesh"),
        ("a.bdf", "CORD2R,5\nGRID,1,5,0.,0.,0.\n", "local coordinate system"),
        ("a.cgns", "@(#)ADF Database Version", "adf2hdf"),
        ("a.post", "$ELEMENT TYPE=TET10\n", "TET10"),
    ],
)
def test_refusals_name_the_construct(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(stvf.InputError, match=words) as refusal:
        stvf.Mesh.from_file(tmp_path / name)
    assert "damaged" not in str(refusal.value)


def test_a_comment_beyond_the_locales_letters(tmp_path):
    path = tmp_path / "a.avs"
    meshio.write_points_cells(path, POINTS, [("triangle", TRIANGLES)])
    path.write_bytes("# Größe\n".encode() + path.read_bytes())
    program = "import sys, stvf_petsc; print(stvf_petsc.Mesh.from_file(sys.argv[1]).volume)"
    done = launch("-c", program, path, env={"LC_ALL": "C", "PYTHONUTF8": "0"})
    assert float(done.stdout) == pytest.approx(2)
