"""Frames in many pieces. A piece that cannot be read never comes back as zeros."""

import os
import resource
import shutil

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import stvf_petsc as stvf
from stvf_petsc.core.files import hdf5
from stvf_petsc.fem import sources
from stvf_petsc.io import frames
from stvf_petsc.io.stored import read_arrays

WORLD = MPI.COMM_WORLD


def solve(folder, *, cells):
    problem = stvf.Problem(stvf.Mesh.interval(cells), x0="x*(1 - x)", t_end=0.001)
    return stvf.solve(problem, adapt="none", dt=0.001, output=folder, picture=False)


def split(frame, pieces):
    """Store a frame as so many ranks would, each with a piece of its own."""
    with h5py.File(frame) as file:
        attributes = dict(file.attrs)
        parts = {name: np.array_split(file[name][...], pieces) for name in file}
    names = [f"{frame.stem}.{piece}.h5" for piece in range(pieces)]
    for piece, file_name in enumerate(names):
        with h5py.File(frame.with_name(file_name), "w") as file:
            for name, arrays in parts.items():
                hdf5.add_dataset(file, name, arrays[piece])
    with h5py.File(frame, "w") as file:
        file.attrs.update(attributes)
        for name, arrays in parts.items():
            shapes = [array.shape for array in arrays]
            hdf5.add_virtual_dataset(
                file, name, arrays[0].dtype, list(zip(names, shapes, strict=True))
            )


@pytest.fixture(scope="module")
def job_in_pieces(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pieces") / "job"
    result = solve(folder, cells=40)
    split(folder / "frames/000001.h5", pieces=12)
    return folder, result


def test_more_pieces_than_may_be_open(job_in_pieces):
    folder, result = job_in_pieces
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    free = [os.open(folder, os.O_RDONLY) for _ in range(6)]
    for descriptor in free:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(free) + 1, limits[1]))
    try:
        stored = stvf.load(folder).solution
        as_data = sources.load(folder, stvf.Mesh.interval(5))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    np.testing.assert_array_equal(stored.values, result.solution.values)
    np.testing.assert_array_equal(as_data.values, result.solution.values)


def without_x(path):
    with h5py.File(path, "r+") as file:
        del file["X"]


def with_shorter_x(path):
    without_x(path)
    with h5py.File(path, "r+") as file:
        file["X"] = [1.0]


def as_folder(path):
    path.unlink()
    path.mkdir()


FAULTS = {
    "Put that beside it": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-8]),
    "damaged": lambda path: path.write_bytes(b""),
    "cannot be read": as_folder,
    "no dataset X": without_x,
    "wrong shape": with_shorter_x,
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_piece_is_named(job_in_pieces, tmp_path, words):
    folder = shutil.copytree(job_in_pieces[0], tmp_path / "job")
    FAULTS[words](folder / "frames/000001.3.h5")
    readers = [
        lambda: stvf.load(folder).solution,
        lambda: read_arrays(folder / "frames/000001.h5", only=["X"]),
        lambda: sources.load(folder, stvf.Mesh.interval(5)),
    ]
    for read in readers:
        with pytest.raises(stvf.InputError, match=rf"000001\.3\.h5.*{words}"):
            read()


def test_other_virtual_datasets_read_as_in_hdf5(tmp_path):
    """With strides, gaps, another type, a source in the same file, and one that is virtual too."""
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["u"] = np.arange(24).reshape(4, 6)
        file.create_dataset("grows", data=np.arange(5.0), maxshape=(None,))
    with h5py.File(tmp_path / "all.h5", "w") as file:
        file["own"] = np.arange(3.0)
        layout = h5py.VirtualLayout((5, 3), float)
        layout[::2] = h5py.VirtualSource("a.h5", "u", (4, 6))[1:, ::2]
        layout[1] = h5py.VirtualSource(".", "own", (3,))
        file.create_virtual_dataset("mixed", layout, fillvalue=-1)
        layout = h5py.VirtualLayout((3,), float)
        layout[:] = h5py.VirtualSource(".", "mixed", (5, 3))[2]
        file.create_virtual_dataset("nested", layout)
        layout = h5py.VirtualLayout((1,), float, maxshape=(None,))
        source = h5py.VirtualSource("a.h5", "grows", (1,), maxshape=(None,))
        layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
        file.create_virtual_dataset("growing", layout)
    with h5py.File(tmp_path / "all.h5") as file:
        expected = {name: file[name][...] for name in file}
    with hdf5.datasets(tmp_path / "all.h5") as named:
        for name, values in expected.items():
            np.testing.assert_array_equal(named[name][...], values)


@pytest.mark.parallel
def test_groups_of_ranks_share_a_piece(tmp_path, monkeypatch):
    most = max(WORLD.size - 1, 1)
    monkeypatch.setattr(frames, "MOST_PIECES", most)
    folder = WORLD.bcast(tmp_path) / "job"
    result = solve(folder, cells=9)
    assert len(list(folder.glob("frames/000001.*.h5"))) == (most if WORLD.size > 1 else 0)
    with h5py.File(folder / "frames/000001.h5", locking=False) as file:
        np.testing.assert_array_equal(file["X"], result.solution.values)
        np.testing.assert_array_equal(np.sort(file["cells"]), np.sort(result.solution.cells))
        assert set(file["rank"]) == set(range(WORLD.size))
