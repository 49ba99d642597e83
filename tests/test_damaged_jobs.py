"""Output folders that are damaged, full, or in use by a viewer."""

import re
import resource
import shutil
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from helpers import box, command
from PIL import Image
from stopping import assert_equal

import stvf_petsc as stvf


@pytest.mark.parametrize("name", ["manifest.json", "job.h5", "progress.h5", "piece0.h5"])
@pytest.mark.parametrize("harm", ["truncate", "flip", "remove"])
def test_a_damaged_checkpoint_gives_way_to_the_one_before(halfway, name, harm):
    folder, whole = halfway
    file = max(folder.glob("checkpoints/*")) / name
    content = bytearray(file.read_bytes())
    content[-20] ^= 1
    file.unlink() if harm == "remove" else file.write_bytes(
        content[: 50 if harm == "truncate" else None]
    )
    with pytest.warns(stvf.StvfWarning, match="damaged.*earlier checkpoint"):
        assert_equal(stvf.resume(folder), whole)
    np.testing.assert_equal(stvf.load(folder).history, whole.history)


def test_no_good_checkpoint_and_newer_formats_are_named(halfway):
    folder = halfway[0]
    for file in (*folder.glob("checkpoints/*/manifest.json"), folder / "summary.json"):
        file.write_text(re.sub(r'"format_version": \d+', '"format_version": 7', file.read_text()))
    for call in stvf.resume, stvf.load:
        with pytest.raises(stvf.InputError, match=r"format version 7.*Upgrade"):
            call(folder)
    for file in folder.glob("checkpoints/*/manifest.json"):
        file.write_text("")
    with pytest.raises(stvf.InputError, match=r"damaged.*damaged"):
        stvf.resume(folder)
    with pytest.raises(stvf.InputError, match="has no checkpoint"):
        stvf.resume(folder / "absent")


@contextmanager
def files_up_to(size):
    """As on a full disk, a write past this size fails."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("size", [100, 5_000, 14_000])
def test_a_full_disk_loses_nothing(halfway, size):
    folder, whole = halfway
    with pytest.raises(stvf.StvfError, match="Free some space"), files_up_to(size):
        stvf.resume(folder)
    assert len(stvf.load(folder).history["t"]) >= 5
    assert_equal(stvf.resume(folder), whole)
    assert [frame.step for frame in stvf.load(folder).frames] == list(range(11))


def test_a_viewer_may_hold_a_frame(halfway):
    folder, whole = halfway
    shutil.rmtree(max(folder.glob("checkpoints/*")))
    with h5py.File(folder / "frames/000005.h5") as held:  # it is written again
        assert_equal(stvf.resume(folder), whole)
        assert (held["X"][:] == stvf.load(folder).frames[5].arrays["X"]).all()


def test_an_unfinished_job_as_data_gets_a_note(halfway):
    with pytest.warns(stvf.StvfWarning, match="unfinished"):
        stvf.Problem(box(2, 2), x0=halfway[0])


def test_plot_draws_a_picture_and_an_animation(halfway):
    folder = halfway[0]
    with (folder / "history.csv").open("a") as file:
        file.write("6,0.03,0.0")
    done = command("plot", folder, ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    with Image.open(folder / "plot.gif") as film, Image.open(folder / "plot.png") as picture:
        assert film.n_frames == 6
        assert np.std(picture) > 20
