"""Tables as programs and people write them, read as signals and as data."""

import csv
import io
import re
import warnings
from contextlib import suppress

import numpy as np
import pytest

import stvf_petsc as stvf
from stvf_petsc.core.files.tables.signals import find_signals
from stvf_petsc.core.files.tables.table import Table
from stvf_petsc.core.files.tables.writing import with_columns
from stvf_petsc.fem import sources

T = [0, 0.5, 1]
U = [1.5, -2.25, 3]
BIG = [1234.5, -2.25, 1000000]

# The text, its signal, and its positions from the first.
CLEAR = {
    "bare": ("1.5\n-2.25\n3", U, None),
    "title": ("Run 7, north mast\n\nt,u\n0,1.5\n0.5,-2.25\n1,3\n", U, T),
    "units": ("Time;Level\ns;m\n0;1,5\n0,5;-2,25\n1;3\n;\n;\n", U, T),
    "declared": ("sep=|\nt|u|\n0|1.5|\n0.5|−2.25|\n1|3|\n", U, T),
    "savetxt": ("# t u\n0.0e+00 1.5e+00\n5.0e-01 -2.25e+00 # low\n1.0e+00 3.0e+00\n", U, T),
    "fortran": ("  0.0D+00   1.5D+00\n  0.5D+00  -2.25D+00\n  1.0D+00   3.0D+00\n", U, T),
    "spaces and commas": ("Time (s)  Level (m)\n0 1,5\n0,5 -2,25\n1 3\n", U, T),
    "padded": ("t, u\n0, 1.5\n0.5, -2.25\n1, 3\n", U, T),
    "pandas": (",t,u\n0,0.0,1.5\n1,0.5,-2.25\n2,1.0,3.0\n", U, T),
    "pandas series": (",0\n0,1.5\n1,-2.25\n2,3.0\n", U, None),
    "pandas bare": ("0\n1.5\n-2.25\n3.0\n", U, None),
    "R csv": ('"","x"\n"1",1.5\n"2",-2.25\n"3",3\n', U, None),
    "R table": ('"t" "u"\n"1" 0 1.5\n"2" 0.5 -2.25\n"3" 1 3\n', U, T),
    "row": ("1.5,-2.25,3,\n", U, None),
    "named row": ("level;1,5;-2,25;3\n", U, None),
    "two rows": ("0 1 2 3 4 5\n3 1 4 1 5 9\n", [3, 1, 4, 1, 5, 9], range(6)),
    "comma column": ("level\n1,5\n-2,25\n3\n", U, None),
    "two integers": ("t,u\n0,15\n1,2\n2,30\n", [15, 2, 30], [0, 1, 2]),
    "quoted commas": ('t,u\n0,"1,5"\n"0,5","-2,25"\n1,3\n', U, T),
    "thousands": ('t,u\n0,"1,234.5"\n0.5,-2.25\n1,"1,000,000"\n', BIG, T),
    "German thousands": ("u\n1.234,5\n-2,25\n1.000.000\n", BIG, None),
    "French thousands": ("t;u\n0;1\u202f234,5\n0,5;-2,25\n1;1 000 000\n", BIG, T),
    "Swiss thousands": ("t\tu\n0\t1'234.5\n0.5\t-2.25\n1\t1’000’000\n", BIG, T),
    "notes": ('t,"u\n(m)",note\n0,1.5,"a, b\n3,4"\n0.5,-2.25\n1,3,""""\n', U, T),
    "labels": ("site,u\nnorth,1.5\neast,-2.25\nsouth,3\n", U, None),
    "time last": ("u,time\n1.5,0\n-2.25,0.5\n3,1\n", U, T),
    "descending": ("1,1.5\n0.5,-2.25\n0,3\n", U, [0, -0.5, -1]),
    "ISO": (
        "when,u\n2024-03-31T01:30+01:00,1.5\n2024-03-31T03:00+02:00,-2.25\n2024-03-31T01:30Z,3\n",
        U,
        [0, 1800, 3600],
    ),
    "US": ("1/31/24 11:00 PM,1.5\n2/1/24 12:00 AM,-2.25\n2/1/24 1:00 AM,3\n", U, [0, 3600, 7200]),
    "date and clock": (
        "Datum;Zeit;u\n31.12.2023;23:59:59;1,5\n01.01.2024;00:00:00;-2,25\n01.01.2024;00:00:01;3\n",
        U,
        [0, 1, 2],
    ),
    "midnight": ("23:59:59.5 1.5\n00:00:00.0 -2.25\n00:00:00.5 3\n", U, T),
    "month names": ("30-Jan-2024,1.5\n31-Jan-2024,-2.25\n01-Feb-2024,3\n", U, [0, 86400, 172800]),
    "oscilloscope": (
        "Model,DPO\nFirmware,2.48\n\nPoints,3\nInterval,0.5\nScale,1\nOffset,0\nProbe,10\n"
        "TIME,CH1\n0,1.5\n0.5,-2.25\n1,3\n",
        U,
        T,
    ),
    "settings beside": (
        "Record Length,3,,0,1.5,\nSource,CH1,,0.5,-2.25,\n,,,1,3,\n,,,1.5,4,\n,,,2,0,\n",
        [*U, 4, 0],
        [*T, 1.5, 2],
    ),
    "counter": ("1,0,1.5\n2,0.5,-2.25\n3,1,3\n", U, T),
    "hash as a name": ('"#","Time, s",u\n1,0,1.5\n2,0.5,-2.25\n3,1,3\n', U, T),
    "settings in the header": (
        "X,CH1,Start,\nSequence,Volt,0,\n0,1.5,\n1,-2.25,\n2,3,",
        U,
        range(3),
    ),
    "durations": (",u\n0 days 23:59:59,1.5\n1 days 00:00:00,-2.25\n1 days 00:00:01,3", U, range(3)),
    "settings above": ("Points;3\nRate;100\nGain;2\nProbe;10\nVolt\n1,5\n-2,25\n3\n", U, None),
    "spaces in dates": (
        "1 Feb 2024,a,1.5\n2 Feb 2024,b,-2.25\n3 Feb 2024,c,3",
        U,
        [0, 86400, 172800],
    ),
    "title with a number": ("2 channels at noon\nt u\n0 1.5\n0.5 -2.25\n1 3\n", U, T),
    "logger": (
        '"TOA5","mast","CR1000","12","os"\n"TIMESTAMP","RECORD","u"\n"TS","RN","m"\n"","","Avg"\n'
        '"2024-01-01 00:00:00",7,1.5\n"2024-01-01 00:00:00.5",8,-2.25\n'
        '"2024-01-01 00:00:01",9,3\n\x1a',
        U,
        T,
    ),
}

# The text, its signal, what the note says, the text with the note's remedy, and its signal then.
DOUBTFUL = [
    ("1,5\n7,25\n3,5\n", [1.5, 7.25, 3.5], "header such as a,b", "x,b\n1,5\n7,25\n3,5", [5, 25, 5]),
    ("1,5\n2,7\n3,1\n", [5, 7, 1], "sep=;", "sep=;\n1,5\n2,7\n3,1\n", [1.5, 2.7, 3.1]),
    ("u\n1,234\n7,500\n", [1.234, 7.5], "write 1,234.0", "u\n1,234.0\n7,500\n", [1234, 7500]),
    ("t;u\n0;1.234\n1;12", [1234, 12], "write 1.2340", "t;u\n0;1.2340\n1;12", [1.234, 12]),
    ("t;u\n0;1.234\n1;2.500", [1.234, 2.5], "1.234,0", "t;u\n0;1.234,0\n1;2.500", [1234, 2500]),
    ("t,u\n0,1,5\n1,2,7\n2,3,1", [5, 7, 1], "fewer names", "t;u\n0;1,5\n1;2,7", [1.5, 2.7]),
    ("t,u\nca. 0,5\n1,7\n2,1", [7, 1], "line 2 .* above", "t,u\n0,5\n1,7\n2,1", [5, 7, 1]),
    ("time,u\nnoon,5\ndusk,7", [5, 7], "not read as a time", "time,u\n12:00,5\n18:00,7", [5, 7]),
    ('t,u\n0,"1,234"\n1,5', [1234, 5], "write 1,2340", 't,u\n0,"1,2340"\n1,5', [1.234, 5]),
    ("1.5\n\n2.5\n3.5\n", [1.5, 2.5, 3.5], "line 2 .* empty", "1.5\n2.5\n3.5", [1.5, 2.5, 3.5]),
    ("0,.5\n1,.2\nSum,.7", [0.5, 0.2], "line 3 .* below", "t,u\n0,.5\n1,.2\n#Sum,.7", [0.5, 0.2]),
    ("1.O5x\n2.5\n3.5\n", [2.5, 3.5], "line 1 .* above", "1.05\n2.5\n3.5\n", [1.05, 2.5, 3.5]),
]

REFUSED = {
    "t,u\n0,1.5\n1,\n2,3.5\n": "line 3 .* no value in column 'u'. Fill in",
    "t,u\n0,\n1,2.5\n2,3.5\n": "line 2 .* no value",
    "t,u\n0,1.5\n1,2.5\n2": "line 4 .* no value",
    "NaN\n1.5\n2.5\n": "line 1 .* 'NaN'",
    "1.5\n#N/A\n2.5\n": "line 2 .* '#N/A'",
    'u\n1.5\n""\n2.5\n': "line 3 .* no value",
    '"a\nb",u\n0,1.5\n1,over\n2,2.5\n': "line 4 .* 'over'",
    "1.5\n2.5\nerror\n3.5\n": "line 3 .* 'error' in column 1",
    "t;u\n0;1,5\n1;2.5\n2;3,5\n": "line 3 .* another decimal mark",
    "t,u\n0,1.5\n1,2,5\n2,3.5\n3,1.5\n": "line 3 .* more numbers",
    "0 1 2\n1   3\n2 4 5\n": "line 2 .* fewer numbers",
    "t,u\n0,12%\n1,15%\n": "line 2 .* '12%'",
    "t,u\n0,high\n1,low\n": "no signal",
    "t,a,b\n0,1,2\n1,3,4\n": "columns 'a', 'b'. Name one",
    "t,u\n0,1.5\n1,2.5\n1,3.5\n": "line 4 .* an earlier row",
    "2024-02-28,1.5\n2024-02-30,2.5\n": "line 2 .* no time",
    "t,u\n": "no rows of numbers",
    "PK\x03\x04": "workbook",
    "1.5\n\x01\x02": "binary",
}


def saved(folder, text, name="a.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def read(path, choice=None):
    table = Table.read(path).upright()
    signals = find_signals(table, choice)
    return signals, table.numbers(signals.columns[-1])


@pytest.mark.parametrize("kind", CLEAR)
def test_clear_tables_need_no_note(tmp_path, kind):
    text, expected, positions = CLEAR[kind]
    signals, values = read(saved(tmp_path, text))
    assert values.tolist() == expected
    assert len(signals.columns) == 1
    if positions is None:
        assert not signals.axis
    else:
        assert signals.positions() - signals.positions()[0] == pytest.approx(positions)
    assert signals.table.notes == []

    for suffix in (".csv", ".tsv", ".txt"):
        content = with_columns(signals.table, {signals.columns[0]: values / 7}, suffix)
        (path := tmp_path / f"out{suffix}").write_bytes(content)
        again, written = read(path)
        assert written.tolist() == (values / 7).tolist()
        assert again.columns[0].name == signals.columns[0].name or kind == "pandas bare"


@pytest.mark.parametrize(("text", "guessed", "note", "mended", "meant"), DOUBTFUL)
def test_a_guess_is_told_with_a_remedy_that_works(tmp_path, text, guessed, note, mended, meant):
    with pytest.warns(stvf.StvfWarning) as warned:
        sources.load(saved(tmp_path, text), stvf.Mesh.interval(8))
    assert any(re.search(note, str(warning.message)) for warning in warned)
    assert read(saved(tmp_path, text))[1].tolist() == guessed
    signals, values = read(saved(tmp_path, mended))
    assert (values.tolist(), signals.table.notes) == (meant, [])


@pytest.mark.parametrize("text", REFUSED)
def test_bad_tables_are_refused_with_their_line(tmp_path, text):
    with pytest.raises(stvf.InputError, match=REFUSED[text]):
        sources.load(saved(tmp_path, text), stvf.Mesh.interval(8))


def test_choosing_columns(tmp_path):
    path = saved(tmp_path, "level,Flow (l/s),a:b\n1,5,9\n2,4,7\n7,6,8\n")
    signals, _ = read(path)
    assert "in order, so it is taken to be the time" in signals.table.notes[0]
    chosen = {"1": ([0], []), "flow@1": ([1], [0]), "a:b@": ([2], []), "2,a:b@level": ([1, 2], [0])}
    for choice, (columns, axis) in chosen.items():
        signals, _ = read(*sources.split_name(f"{path}:{choice}"))
        assert [column.index for column in signals.columns] == columns
        assert [column.index for column in signals.axis] == axis
        assert signals.table.notes == []
    with pytest.raises(stvf.InputError, match=r"no column 'u'.* from 1 to 3"):
        read(path, "u")


def test_random_dialects_are_read_and_kept(tmp_path):
    random = np.random.default_rng(0)
    codecs = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "utf-32-le", "cp1251", "sjis"]
    for _ in range(60):
        encoding = random.choice(codecs)
        mark = random.choice([".", ","])
        dialect = {
            "delimiter": random.choice([",", ";", "\t"]),
            "lineterminator": random.choice(["\n", "\r\n", "\r"]),
            "quoting": int(random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        }
        above = [["Опыт 3; a, b"], [], ["time", "уровень", "note"]][random.integers(3) :]
        labels = random.choice(["ok", 'a "b"', "c, d; e", ""], random.integers(3, 30))

        def content(values, above=above, labels=labels, mark=mark, dialect=dialect):
            writer = csv.writer(text := io.StringIO(), **dialect)
            writer.writerows(above)
            for row, (value, label) in enumerate(zip(values.tolist(), labels, strict=True)):
                writer.writerow([*(repr(n).replace(".", mark) for n in (row / 4, value)), label])
            return text.getvalue()

        old, new = random.normal(size=(2, len(labels))) * 10.0 ** random.integers(-8, 8)
        signals, values = read(saved(tmp_path, content(old), encoding=encoding))
        assert (values.tolist(), signals.table.notes) == (old.tolist(), [])
        written = with_columns(signals.table, {signals.columns[0]: new}, ".csv")
        assert written == content(new).encode(encoding)


def test_odd_text_gives_data_or_a_message(tmp_path):
    random = np.random.default_rng(1)
    pieces = [*'0123,,;;..\n\n\n\n\t "#-e:/', "1.5", "t", "x", "NA", "1/2/24", "10:30", "sep=;"]
    meshes = stvf.Mesh.interval(2), stvf.Mesh.square(1)
    for n in range(300):
        path = saved(tmp_path, "".join(random.choice(pieces, random.integers(1, 25))))
        with warnings.catch_warnings(), suppress(stvf.InputError):
            warnings.simplefilter("ignore", stvf.StvfWarning)
            sources.load(path, meshes[n % 2])


def test_positions_give_a_piecewise_linear_function(tmp_path):
    path = saved(tmp_path, "time,u\n60,1\n15,4\n0,0\n")
    with pytest.warns(stvf.StvfWarning, match="from 0 to 60.* box:64:0:60"):
        stretched = sources.load(path, stvf.Mesh.interval(64))
    assert stretched([0.125, 0.25, 0.5]) == pytest.approx([2, 4, 3])
    problem = stvf.problem_from_options({"stvf_mesh": "box:64:0:60"})
    assert sources.load(path, problem.mesh)([7.5, 30]) == pytest.approx([2, 3])

    centres = sources.load(saved(tmp_path, "x,u\n0.25,1\n0.75,3\n"), stvf.Mesh.interval(4))
    assert centres([0, 0.25, 0.5, 1]) == pytest.approx([1, 1, 2, 3])


@pytest.mark.parametrize(("dim", "shape"), [(1, (5,)), (1, (7,)), (2, (3, 6)), (2, (3, 3))])
def test_bare_numbers_act_as_an_array_does(tmp_path, dim, shape):
    mesh = stvf.Mesh.box([4] * dim)
    array = np.random.default_rng(0).random(shape)
    np.save(tmp_path / "a.npy", array)
    np.savetxt(tmp_path / "a.dat", array)
    from_text, from_array = (sources.load(tmp_path / name, mesh) for name in ("a.dat", "a.npy"))
    np.testing.assert_array_equal(
        *(getattr(data, "values", data) for data in (from_text, from_array))
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_points_in_any_order(tmp_path, dim):
    def linear(points):
        return points @ [1, 2, 4][:dim]

    def load(points):
        rows = np.random.default_rng(0).permutation(np.column_stack([points, linear(points)]))
        header = ",".join([*"xyz"[:dim], "X"])
        np.savetxt(tmp_path / "a.csv", rows, "%g", ",", header=header, comments="")
        return sources.load(tmp_path / "a.csv", mesh)

    mesh = stvf.Mesh.box([3] * dim)
    assert load(mesh.points) == pytest.approx(linear(mesh.points), abs=1e-5)
    lattice = np.indices([5] * dim).reshape(dim, -1).T / 4
    assert load(lattice)(mesh.points) == pytest.approx(linear(mesh.points))
    if dim > 1:
        with pytest.raises(stvf.InputError, match="neither the mesh's"):
            load(lattice / 2)


def test_other_files(tmp_path):
    mesh = stvf.Mesh.square(1)
    tecplot = (
        'VARIABLES = "X", "Y", "u"\nZONE NODES = 4, ELEMENTS = 2,\n'
        "DATAPACKING = POINT, ZONETYPE = FETRIANGLE\n0 0 0\n1 0 1\n1 1 3\n0 1 2\n1 2 3\n1 3 4\n"
    )
    data = sources.load(saved(tmp_path, tecplot, "a.dat"), mesh)
    assert data([[0.5, 0.25]]) == pytest.approx(1)
    for name, message in {"a.json": "Data may be a picture", "a.xlsx": "as CSV"}.items():
        with pytest.raises(stvf.InputError, match=message):
            sources.load(saved(tmp_path, "[1, 2]", name), mesh)
