"""A `.geo` script gives the mesh that Gmsh saves from it, and a mesh that lacks its domain warns.

A warning that a test does not expect is an error.
"""

import re

import meshio
import pytest
from helpers import command, launch

import stvf_petsc as stvf
from stvf_petsc.mesh.readers import gmsh_library

START = 'SetFactory("OpenCASCADE");\nMesh.MeshSizeMin = 1;\n'
PLATE = START + "Rectangle(1) = {0, 0, 0, 1, 1};\n"
PLATES = PLATE + "Rectangle(2) = {1, 0, 0, 2, 1};\n"
BLOCK = START + "Box(1) = {0, 0, 0, 1, 1, 1};\n"
BLOCKS = BLOCK + "Box(2) = {1, 0, 0, 2, 1, 1};\n"
LINE = "Point(1) = {0, 0, 0};\nPoint(2) = {1, 0, 0};\nLine(1) = {1, 2};\n"


@pytest.fixture
def script(tmp_path):
    def write(text):
        (tmp_path / "a.geo").write_text(text + "\n")
        return tmp_path / "a.geo"

    return write


def saved_by_gmsh(path, version=4.1):
    gmsh = gmsh_library.load()
    gmsh_library.initialize(gmsh)
    try:
        gmsh.open(str(path))
        gmsh.model.mesh.generate(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(path.with_suffix(".msh")))
    finally:
        gmsh_library.finalize(gmsh)
    return path.with_suffix(".msh")


def assert_same_cells(mesh, path):
    saved = meshio.read(path)
    cells = saved.get_cells_type("triangle" if mesh.dim == 2 else "tetra")
    centres = saved.points[cells].mean(axis=1)[:, : mesh.dim]
    assert mesh.points[mesh.cells].mean(axis=1) == pytest.approx(centres)


@pytest.mark.parametrize(("shapes", "kind"), [(PLATES, "Surface"), (BLOCKS, "Volume")])
def test_a_region_in_no_group_is_left_out(script, shapes, kind):
    path = script(f"{shapes}Coherence;\nPhysical {kind}(7) = {{2}};")
    with pytest.warns(stvf.StvfWarning, match=f"leaves {kind} 1 out"):
        mesh = stvf.Mesh.from_file(path)
    assert mesh.volume == pytest.approx(2)
    assert_same_cells(mesh, saved_by_gmsh(path))


@pytest.mark.parametrize(
    "groups",
    [
        "Physical Surface(1) = {1, 2};\nPhysical Surface(2) = {2};",
        "Physical Surface(1) = {1};\nMesh.SaveAll = 1;",
        "Physical Curve(1) = {1};",
    ],
)
def test_all_regions_are_kept(script, groups):
    assert stvf.Mesh.from_file(script(f"{PLATES}Coherence;\n{groups}")).volume == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "version", "remedy"),
    [
        (PLATE + "Physical Curve(1) = {1};", 4.1, "Physical Surface"),
        (PLATE + "Physical Curve(1) = {1};", 2.2, "Physical Surface"),
        (BLOCK + "Physical Surface(1) = {5};", 4.1, "Physical Volume"),
    ],
)
def test_only_a_side_was_saved(script, text, version, remedy):
    with pytest.warns(stvf.StvfWarning, match=f"add a {remedy}"):
        side = stvf.Mesh.from_file(saved_by_gmsh(script(text), version))
    mended = script(f"{text}\n{remedy}(2) = {{1}};")
    assert stvf.Mesh.from_file(saved_by_gmsh(mended, version)).dim == side.dim + 1


@pytest.mark.parametrize(
    ("groups", "version"),
    [
        ("Physical Curve(1) = {1};", 4.1),
        ("Physical Curve(1) = {1};\nPhysical Point(2) = {1};", 2.2),
        ("", 2.2),
    ],
)
def test_a_line_that_is_meant(script, groups, version):
    assert stvf.Mesh.from_file(saved_by_gmsh(script(LINE + groups), version)).dim == 1


def test_the_scripts_own_mesh_is_kept(script):
    path = script(PLATE + "Mesh 2;\nRefineMesh;")
    assert_same_cells(stvf.Mesh.from_file(path), saved_by_gmsh(path))


def test_exit_ends_only_the_script(script, tmp_path):
    (tmp_path / "plate.geo").write_text(PLATE)
    path = script('Include "plate.geo";\nMesh 2;\nExit;\nRectangle(2) = {5, 0, 0, 1, 1};')
    program = "import sys, stvf_petsc; print(stvf_petsc.Mesh.from_file(sys.argv[1]).volume)"
    assert float(launch("-c", program, path).stdout) == pytest.approx(1)


@pytest.mark.parametrize(
    ("verb", "end", "encoding"),
    [("Include", "Exit", "utf-8"), ("Include", "Abort", "utf-16"), ("Merge", "Abort", "utf-8")],
)
def test_a_called_script_that_ends_early_is_refused(script, tmp_path, verb, end, encoding):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/plate.geo").write_text(f"{PLATE}{end};\n", encoding)
    (tmp_path / "parts/all.geo").write_text(f'{verb} "plate.geo";\n')
    path = script(f'{verb} "parts/all.geo";')
    done = command("run", "-stvf_mesh", path, ranks=2, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("parts/plate.geo', which has Exit or Abort") == 1

    (tmp_path / "parts/plate.geo").write_text(PLATE, encoding)
    assert stvf.Mesh.from_file(path).volume == pytest.approx(1)


@pytest.mark.parametrize(
    "fault", ["Rectangle(2) = {{;", "x = nothing; Rectangle(2) = {5, 0, 0, 1, 1};", "} ; " * 50]
)
def test_a_failed_script_does_not_spoil_the_next(script, fault):
    with pytest.raises(stvf.InputError, match="line 4"):
        stvf.Mesh.from_file(script(PLATE + fault))
    assert stvf.Mesh.from_file(script(PLATE)).volume == pytest.approx(1)


def test_a_script_with_a_macro_can_be_read_again(script):
    for width in 1, 2:
        path = script(
            f"{START}Macro Plate\nRectangle(1) = {{0, 0, 0, {width}, 1}};\nReturn\nCall Plate;"
        )
        assert stvf.Mesh.from_file(path).volume == pytest.approx(width)


@pytest.mark.parametrize("name", ["plain", 'a 3" pipe; Abort; (old)'])
def test_a_script_that_exits_finds_the_files_beside_it(tmp_path, name):
    folder = tmp_path / name
    folder.mkdir()
    (tmp_path / "plate.geo").write_text(PLATE)
    (folder / "a.geo").write_text('Include StrCat(CurrentDirectory, "../plate.geo");\nExit;\n')
    assert stvf.Mesh.from_file(folder / "a.geo").volume == pytest.approx(1)

    (folder / "a.geo").write_text('Include "missing.geo";\nExit;\n')
    with pytest.raises(stvf.InputError, match=re.escape(str(folder / "missing.geo"))):
        stvf.Mesh.from_file(folder / "a.geo")


def test_scripts_that_call_each_other_and_do_not_reach_their_exit(script, tmp_path):
    (tmp_path / "b.geo").write_text('If (depth > 5)\nExit;\nEndIf\nInclude "a.geo";\n')
    path = script(
        f'If (!Exists(depth))\ndepth = 1;\n{START}Include "b.geo"; // and on\n'
        "Rectangle(1) = {0, 0, 0, 3, 1};\nEndIf"
    )
    assert stvf.Mesh.from_file(path).volume == pytest.approx(3)


def test_an_error_names_the_called_script_and_its_line(script, tmp_path):
    (tmp_path / "b.geo").write_text(PLATE + "Rectangle(2) = {{;\n")
    with pytest.raises(stvf.InputError, match=r"/b\.geo', line 4"):
        stvf.Mesh.from_file(script('Include "b.geo";\nExit;'))


@pytest.mark.parametrize("version", [None, 2.2, 4.1])
@pytest.mark.parametrize("shape", [PLATE, BLOCK], ids=["plate", "block"])
def test_a_line_beside_the_domain_is_named(script, shape, version):
    beam = "Point(91) = {3, 0, 0};\nPoint(92) = {4, 0, 0};\nLine(99) = {91, 92};\n"
    path = script(f"{shape}{beam}Transfinite Curve{{99}} = 6;")
    with pytest.warns(stvf.StvfWarning, match="has 5 elements of a lower dimension"):
        mesh = stvf.Mesh.from_file(saved_by_gmsh(path, version) if version else path)
    assert mesh.volume == pytest.approx(1)


def test_a_line_that_gmsh_would_not_save_is_not_named(script):
    guide = "Point(91) = {3, 0, 0};\nPoint(92) = {4, 0, 0};\nLine(99) = {91, 92};\n"
    mesh = stvf.Mesh.from_file(script(f"{PLATE}{guide}Physical Surface(1) = {{1}};"))
    assert mesh.volume == pytest.approx(1)


def test_periodicity_is_told_by_the_model(script):
    stvf.Mesh.from_file(script(PLATE + "/*\nPeriodic Curve{1} = {-3};\n*/"))
    with pytest.warns(stvf.StvfWarning, match="periodic"):
        stvf.Mesh.from_file(script(PLATE + "  Periodic Curve{1} = {-3};"))
