"""Input decks of Abaqus and CalculiX. The right values come from the geometry."""

import numpy as np
import pytest

import stvf_petsc as stvf

NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n4, 0., 1.\n9, 0.5, 0.5\n"
CELLS = "*Element, type=CPE3\n1, 1, 2, 9\n2, 2, 3, 9\n3, 3, 4, 9\n7, 4, 1, 9\n"
SQUARE = NODES + CELLS
CORNER = "*Node\n1, 0, 0, 0\n2, 1, 0, 0\n3, 0, 1, 0\n4, 0, 0, 1\n"


@pytest.fixture
def read(tmp_path):
    def read_deck(text, encoding="utf-8"):
        (tmp_path / "job.inp").write_text(text, encoding)
        return stvf.Mesh.from_file(tmp_path / "job.inp")

    return read_deck


def part(name, text=SQUARE):
    return f"*Part, name={name}\n{text}*End Part\n"


def instance(name, of, text=""):
    return f"*Instance, name={name}, part={of}\n{text}*End Instance\n"


def assembly(*texts):
    return f"*Assembly, name=All\n{''.join(texts)}*End Assembly\n"


def centres(mesh, name):
    """The centres of the faces of a part, in ascending order."""
    return sorted(mesh.points[mesh.parts[name]].mean(axis=1).round(9).tolist())


def test_instances_are_shifted_and_then_turned(read):
    mesh = read(
        part("A", SQUARE + "*Nset, nset=Foot\n1, 2\n")
        + part("Hollow", "")
        + assembly(
            instance("One", "A"),
            instance('"No 2"', "a", "3., 0., 0.\n1., 0., 0., 1., 0., 5., 90.\n"),
            instance("Own", "Hollow", "-5., , \n" + SQUARE),
            "*Node\n1, 50., 50., 0.\n",
            '*Nset, nset=Top, instance="No 2"\n3, 4\n',
            "*Nset, nset=Both\nONE.foot, top, Own.1, Own.4\n",
        )
    )
    assert mesh.volume == pytest.approx(3)
    assert centres(mesh, "One.Foot") == [[0.5, 0]]
    assert centres(mesh, "No 2.Foot") == [[1, 2.5]]
    assert centres(mesh, "Foot") == [[0.5, 0], [1, 2.5]]
    assert centres(mesh, "Both") == [[-5, 0.5], [0, 2.5], [0.5, 0]]


def test_random_placements_and_numbers(read):
    rng = np.random.default_rng(0)
    for _ in range(10):
        numbers = rng.choice(10**6, 4, replace=False) + 1
        corners = rng.normal(size=(4, 3))
        shift, start, end = rng.normal(size=(3, 3))
        degrees = rng.uniform(-360, 360)
        nodes = "".join(
            f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in zip(numbers, corners, strict=True)
        )
        cell = ", ".join(map(str, [5, *numbers]))
        lines = [", ".join(map(str, line)) + "\n" for line in (shift, [*start, *end, degrees])]
        solid = part("A", f"*Node\n{nodes}*Element, type=C3D4\n{cell}\n")
        mesh = read(solid + assembly(instance("I", "A", "".join(lines))))
        # Across the axis, a turn multiplies by a complex number.
        axis = (end - start) / np.linalg.norm(end - start)
        across = np.cross(axis, [1, 0, 0])
        plane = across + 1j * np.cross(axis, across)
        before = corners + shift - start
        after = mesh.points - start
        assert after @ axis == pytest.approx(before @ axis)
        assert after @ plane == pytest.approx(before @ plane * np.exp(1j * np.radians(degrees)))


def test_sets_span_blocks_and_nest(read):
    mesh = read(
        NODES
        + "*Element, type=T2D2, elset=Low\n20, 1, 2\n"
        + CELLS
        + "*Element, type=T2D2\n30, 2, 3\n21, 3, 4\n*Element, type=T2D2, elset=West\n22, 4, 1\n"
        + "*Elset, elset=Even, generate\n20, 999999999, 2\n"
        + "*Elset, elset=Mixed\nwest, 21,\n*Elset, elset=MIXED\n21\n"
        + "*Nset, nset=Ends, elset=Low\n*Nset, nset=Region\n1, 2, 9\n*Nset, nset=Point\n1\n"
    )
    assert set(mesh.parts) == {"Low", "West", "Even", "Mixed", "Ends"}
    assert centres(mesh, "West") == [[0, 0.5]]
    assert centres(mesh, "Even") == [[0, 0.5], [0.5, 0], [1, 0.5]]
    assert centres(mesh, "Mixed") == [[0, 0.5], [0.5, 1]]
    assert centres(mesh, "Ends") == [[0.5, 0]]


def test_surfaces_in_the_plane(read):
    mesh = read(
        part("A")
        + assembly(
            instance("I", "A"),
            "*Surface, type=ELEMENT, name=Wall\n_Wall_S1, S1\n",
            "*Elset, elset=_Wall_S1, internal, instance=I\n2, 7\n",
            "*Surface, name=Free\nI.3,\n*Surface, name=Inner\nI.1, S2\n",
            "*Surface, type=NODE, name=Foot\nI.1, 1.\nI.2, 1.\n",
        )
    )
    assert centres(mesh, "Wall") == [[0, 0.5], [1, 0.5]]
    assert centres(mesh, "Free") == [[0.5, 1]]
    assert centres(mesh, "Inner") == [[0.75, 0.25]]
    assert centres(mesh, "Foot") == [[0.5, 0]]


def test_the_faces_of_a_tetrahedron(read):
    surfaces = "".join(f"*Surface, name=F{n}\n1, S{n}\n" for n in range(1, 5))
    mesh = read(CORNER + "*Element, type=DC3D4\n1, 1, 2, 3, 4\n" + surfaces)
    faces = [(mesh.parts[f"F{n}"][0] + 1).tolist() for n in range(1, 5)]
    assert faces == [[1, 2, 3], [1, 2, 4], [2, 3, 4], [1, 3, 4]]


@pytest.mark.parametrize(
    "name", ["CPS3T", "CPEG3H", "CAX3", "DC2D3E", "AC2D3", "M3D3", "S3R", "DS3"]
)
def test_families_of_triangles(read, name):
    assert read(SQUARE.replace("CPE3", name)).volume == pytest.approx(1)


def test_higher_order_and_collapsed_cells(read):
    middles = "".join(f"{n}, 0.1, 0.{n}, 0.1\n" for n in range(5, 11))
    line = "*Node\n1, 0.\n2, 1.\n3, 2.\n*Element, type=T2D3\n1, 1, 2, 3\n"
    solid = CORNER + middles + "*Element, type=C3D10MH\n1, 1, 2, 3, 4, 5,\n6, 7, 8, 9, 10\n"
    for text, volume in (line, 2), (solid, 1 / 6):
        with pytest.warns(stvf.StvfWarning, match="higher order"):
            assert read(text).volume == pytest.approx(volume)
    assert read(NODES + "*Element, type=CPS4R\n1, 1, 2, 3, 3\n").volume == pytest.approx(0.5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_spelling_and_includes(read, tmp_path, encoding):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "nodes.txt").write_text("1,,\n** note\n\n2, 2.D0,0\n")
    (tmp_path / "sub" / "more.inp").write_text("3,\t2., 1d+0 ,\r\n*include, input=last.inp")
    (tmp_path / "sub" / "last.inp").write_text("*ELEMENT ,\n TYPE = cps3,\n1,1,2,3,")
    mesh = read(
        "*Heading\n 1, 2\n* NODE, INPUT=sub\\nodes.txt\n**\n*INCLUDE,INPUT=sub/more.inp\n"
        '*Nset, nset="Süd, 1"\n1,\n2\n*Step\n*Node Output\nU\n*Element Output\nS\n*End Step\n',
        encoding,
    )
    assert mesh.volume == pytest.approx(1)
    assert centres(mesh, "Süd, 1") == [[1, 0]]


def test_local_systems(read):
    mesh = read(
        "*System\n5., 0., 0., 5., 1., 0.\n4., 0., 0.\n*Node\n1, 2., 1.\n*System\n"
        "*Node, system=C\n2, 3., 90.\n3, 1., 180.\n*Element, type=CPS3\n1, 1, 2, 3\n"
    )
    assert mesh.points == pytest.approx(np.array([[4, 2], [0, 3], [-1, 0]]))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE + "*Tie, name=T\nA, B\n", r"\*Tie"),
        (SQUARE + "*Nset, nset=A\nB\n", "set B"),
        (SQUARE + "*Element, type=MASS, elset=M\n8, 1\n", "MASS"),
        (SQUARE + "*Node\n10, 5., 5.\n*Element, type=B21\n8, 3, 10\n", "lower dimension"),
        (part("A") + part("B") + assembly(instance("I", "A")), "left out: B"),
    ],
)
def test_what_is_left_out_is_named(read, text, words):
    with pytest.warns(stvf.StvfWarning, match=words):
        assert read(text).volume == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE + "*Ngen\n1, 9\n", r"\*Ngen"),
        (SQUARE + "*NMAP, nset=A, type=SCALE\n", r"\*NMAP"),
        ("*Parameter\nh = 1.\n" + SQUARE.replace("0.5,", "<h>,"), r"<h> from \*Parameter"),
        (SQUARE.replace("CPE3", "U3"), "element type U3"),
        (part("A") + part("B"), r"A, B without an \*Instance"),
        (SQUARE + "*Include, input=job.inp\n", "includes itself"),
        (SQUARE + "*Include, input=gone.inp\n", "gone.inp"),
        (SQUARE + "8, 1, 2, 77\n", "node 77"),
        (SQUARE + "1, 1, 2, 3\n*Elset, elset=A\n1\n", "two elements"),
    ],
)
def test_refusals_name_the_cause(read, text, words):
    with pytest.raises(stvf.InputError, match=words) as refusal:
        read(text)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("text", [SQUARE[:-4], part("A")[:-10]])
def test_cut_off(read, text):
    with pytest.raises(stvf.InputError, match="truncated or damaged"):
        read(text)
