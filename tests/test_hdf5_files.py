"""HDF5 files that are open elsewhere, and those that other programs write."""

import fcntl
from concurrent.futures import ThreadPoolExecutor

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


@pytest.mark.usefixtures("restless_threads")
def test_files_that_other_threads_of_the_script_open_and_close(tmp_path):
    with h5py.File(tmp_path / "ours.h5", "w") as file:
        file["u"] = VALUES

    def write_often(path):
        for _ in range(200):
            file = h5py.File(path, "w")
            file["u"] = VALUES
            del file  # this closes it, unless someone else has got hold of it

    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write_often, tmp_path / name) for name in ("a.h5", "b.h5")]
        for values in pool.map(load, [tmp_path / "ours.h5"] * 200):
            np.testing.assert_array_equal(values, VALUES)
    assert [writer.exception() for writer in writers] == [None, None]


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


def test_matlab_stores_by_columns(tmp_path):
    matrix = np.arange(6.0).reshape(2, 3)
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, array, kind in ("A", matrix, "double"), ("title", np.uint16([[104]]), "char"):
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    grid = sources.load(tmp_path / "a.mat", stvf.Mesh.square(1))
    np.testing.assert_array_equal(grid.values, matrix)


def test_netcdf_is_unpacked(tmp_path):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 5)
        for name, count in ("u", 5), ("cut", 4):
            variable = file.createVariable(name, "i2", ["x"])
            variable.setncatts({"scale_factor": 0.5, "add_offset": 10.0})
            variable[:count] = VALUES[:count]
    np.testing.assert_array_equal(load(f"{tmp_path}/a.nc:u"), VALUES)
    with pytest.raises(stvf.InputError, match="missing"):
        load(f"{tmp_path}/a.nc:cut")
    with pytest.raises(stvf.InputError, match="holds cut, u"):
        load(tmp_path / "a.nc")


def test_compound_datasets_and_links(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/table"] = np.rec.fromarrays([VALUES, [b"a"] * 5], names=["u", "label"])
        file["title"] = "a scan"
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["entry/data"] = h5py.ExternalLink("a.h5", "/scan")
    for name in ("a.h5", "a.h5:scan/table/u", "b.h5", "b.h5:/entry/data/table/u"):
        np.testing.assert_array_equal(load(tmp_path / name), VALUES)
    with pytest.raises(stvf.InputError, match="holds scan/table/u"):
        load(tmp_path / "a.h5:title")
    (tmp_path / "a.h5").unlink()
    with pytest.raises(stvf.InputError, match="needs /scan in the file a"):
        load(tmp_path / "b.h5")


def test_sound_files_are_refused_with_their_cause(tmp_path):
    with h5py.File(tmp_path / "text.h5", "w") as file:
        file["title"] = "a scan"
    with h5py.File(tmp_path / "packed.h5", "w") as file:
        dataset = file.create_dataset("u", (5,), "f8", compression=511, allow_unknown_filter=True)
        dataset.id.write_direct_chunk((0,), b"packed")
    (tmp_path / "old.mat").write_bytes(b"MATLAB 5.0 MAT-file")
    (tmp_path / "cut.h5").write_bytes((tmp_path / "text.h5").read_bytes()[:-8])
    messages = {
        "text.h5": "no array of numbers",
        "packed.h5": "the filter 511",
        "old.mat": "-v7.3",
        "cut.h5": "truncated file",
    }
    for name, message in messages.items():
        with pytest.raises(stvf.InputError, match=message):
            load(tmp_path / name)
