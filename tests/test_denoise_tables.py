"""`stvf denoise` from tables and to them."""

import csv

import numpy as np
import pytest
from mpi4py import MPI

import stvf_petsc as stvf
from stvf_petsc.cli import commands

NOISY = np.repeat([0.0, 1.0], 6) + np.random.default_rng(0).normal(0, 0.1, 12)


def denoise(source, target, **options):
    given = {"weight": 0.2, "progress": 0, "overwrite": 1} | options
    commands.denoise({f"stvf_{name}": str(value) for name, value in given.items()}, source, target)


@pytest.fixture(autouse=True)
def in_scratch_folder(shared_path, monkeypatch):
    monkeypatch.chdir(shared_path)


@pytest.mark.parallel
def test_a_spreadsheet_keeps_all_but_its_signal(shared_path):
    above = [["Messung März"], ["Zeit", "Höhe", "Notiz"], ["s", "m", ""]]
    rows = [[f"{n},5", str(value).replace(".", ","), "a;b"] for n, value in enumerate(NOISY)]
    if MPI.COMM_WORLD.rank == 0:
        with open("in.csv", "w", encoding="utf-16", newline="") as file:
            csv.writer(file, delimiter=";").writerows(above + rows)
    denoise("in.csv", "out.csv", samples=2, sigma=0.1)

    expected = stvf.denoise_samples(NOISY, weight=0.2, samples=2, sigma=0.1)
    arrays = {"out": expected.image, "out-mean": expected.mean, "out-deviation": expected.deviation}
    for stem, array in arrays.items():
        with open(f"{stem}.csv", encoding="utf-16", newline="") as file:
            written = list(csv.reader(file, delimiter=";"))
        assert written[:3] == above
        assert [row[::2] for row in written[3:]] == [row[::2] for row in rows]
        assert [float(row[1].replace(",", ".")) for row in written[3:]] == array.tolist()


def test_columns_are_denoised_each_on_its_own(capsys):
    columns = np.column_stack([np.arange(12), NOISY, 5 * NOISY[::-1]])
    np.savetxt("in.txt", columns, header="time a b")
    expected = [stvf.denoise(column, weight=0.2) for column in columns.T[1:]]
    denoise("in.txt", "out.npy")
    assert "columns 'a', 'b', each denoised on its own" in capsys.readouterr().out
    np.testing.assert_array_equal(np.load("out.npy").T, expected)
    denoise("in.txt:b", "out.csv")
    written = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(written.T, [*columns.T[:2], expected[1]])


def test_an_array_becomes_a_table():
    np.save("in.npy", NOISY)
    denoise("in.npy", "out.csv")
    np.testing.assert_array_equal(np.loadtxt("out.csv"), stvf.denoise(NOISY, weight=0.2))
    with pytest.raises(stvf.InputError, match="exists"):
        denoise("in.npy", "out.csv", overwrite=0)
    np.save("in.npy", np.ones((2, 2, 2)))
    with pytest.raises(stvf.InputError, match="a signal or a grey picture"):
        denoise("in.npy", "out.csv")


def test_a_matrix_is_a_picture():
    matrix = np.random.default_rng(0).random((5, 6))
    np.savetxt("in.csv", matrix, delimiter=",")
    with pytest.warns(stvf.StvfWarning, match="as a picture"):
        denoise("in.csv", "out.tsv")
    np.testing.assert_array_equal(np.loadtxt("out.tsv"), stvf.denoise(matrix, weight=0.2))
    denoise("in.csv", "out.npy", axes="XC")
    assert np.load("out.npy") == pytest.approx(stvf.denoise(matrix, weight=0.2, channel_axis=1))


def test_uneven_times_get_a_warning():
    np.savetxt("in.csv", np.column_stack([np.r_[:5, 8:15], NOISY]), delimiter=",", header="t,u")
    with pytest.warns(stvf.StvfWarning, match="line 7 .* not evenly spaced"):
        denoise("in.csv", "out.csv")
