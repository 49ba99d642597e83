"""HDF5 files that are open elsewhere, and those that other programs write."""

import fcntl

import h5py
import numpy as np
import pytest

import stvf_petsc as stvf
from stvf_petsc.core.files import hdf5
from stvf_petsc.fem import sources

VALUES = np.arange(5.0)
HOLDERS = [(mode, locking) for mode in ("r", "r+") for locking in (None, True, False)]


def load(path):
    return sources.load(path, stvf.Mesh.interval(4))


@pytest.mark.parametrize("libver", ["earliest", "latest"])
@pytest.mark.parametrize("locking", [None, True, False])
def test_a_file_that_the_script_is_still_writing(tmp_path, locking, libver):
    with h5py.File(tmp_path / "a.h5", "w", locking=locking, libver=libver) as file:
        held = file.create_dataset("u", data=VALUES, chunks=(2,))
        np.testing.assert_array_equal(load(tmp_path / "a.h5"), VALUES)
        held[0] = 7
        assert load(tmp_path / "a.h5")[0] == 7


@pytest.mark.parametrize(("mode", "locking"), HOLDERS)
def test_pieces_that_the_script_and_a_viewer_hold(tmp_path, mode, locking):
    parts = {"a.h5": VALUES[:1], "b.h5": VALUES[1:3], "c.h5": VALUES[3:]}
    for name, values in parts.items():
        with h5py.File(tmp_path / name, "w") as file:
            file["u"] = values
    with h5py.File(tmp_path / "all.h5", "w") as file:
        shapes = [(name, values.shape) for name, values in parts.items()]
        hdf5.add_virtual_dataset(file, "u", VALUES.dtype, shapes)
    with (
        h5py.File(tmp_path / "a.h5", mode, locking=locking),
        h5py.File(tmp_path / "b.h5", "r", locking=not locking),
        open(tmp_path / "c.h5") as viewer,
    ):
        fcntl.flock(viewer, fcntl.LOCK_EX)
        np.testing.assert_array_equal(load(tmp_path / "all.h5"), VALUES)


@pytest.mark.parametrize("locking", [None, True, False])
def test_a_piece_of_the_latest_format_that_the_script_is_writing(tmp_path, locking):
    with h5py.File(tmp_path / "all.h5", "w") as file:
        hdf5.add_virtual_dataset(file, "u", VALUES.dtype, [("a.h5", VALUES.shape)])
    with h5py.File(tmp_path / "a.h5", "w", libver="latest", locking=locking) as file:
        file["u"] = VALUES
        np.testing.assert_array_equal(load(tmp_path / "all.h5"), VALUES)


def test_a_file_that_was_never_closed_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w", libver="latest") as file:
        file["u"] = VALUES
        file.flush()
        (tmp_path / "b.h5").write_bytes((tmp_path / "a.h5").read_bytes())
    with pytest.raises(stvf.InputError, match="another program is writing"):
        load(tmp_path / "b.h5")


def test_a_job_whose_files_the_script_holds(tmp_path):
    problem = stvf.preset("ball", stvf.Mesh.interval(8), t_end=0.002)
    result = stvf.solve(problem, adapt="none", dt=0.001, output=tmp_path / "job", picture=False)
    held = [h5py.File(path) for path in tmp_path.rglob("*.h5")]
    last = stvf.load(tmp_path / "job").frames[-1]
    np.testing.assert_array_equal(last.function("X").values, result.solution.values)
    assert stvf.resume(tmp_path / "job", t_end=0.003).history["t"][-1] == pytest.approx(0.003)
    for file in held:
        file.close()
