"""What the tests of VTK, XDMF and Exodus files share."""

import numpy as np
import pytest

import stvf_petsc as stvf
from stvf_petsc.fem.sources import load

HEIGHT = np.array([1.0, 2.0, 4.0])  # the gradient of the function that the files hold


def square_arrays(n=2):
    """The points of the unit square in space, and its triangles."""
    mesh = stvf.Mesh.square(n)
    return np.pad(mesh.points, [(0, 0), (0, 1)]), mesh.cells.astype(int)


def halves(points, cells):
    """For the left and the right half: the points that it uses, and its cells in terms of those."""
    is_left = points[cells, 0].mean(axis=1) < 0.5
    for own in cells[is_left], cells[~is_left]:
        used = np.unique(own)
        yield used, np.searchsorted(used, own)


def assert_has_height(source):
    """Check that `FILE:NAME` gives the linear function on the unit square."""
    places = np.random.default_rng(0).random((20, 2))
    function = load(source, stvf.Mesh.square(7))
    assert function(places) == pytest.approx(places @ HEIGHT[:2], abs=1e-6)


def centres(mesh, part):
    """The centres of a part's faces, in a fixed order."""
    return sorted(mesh.points[mesh.parts[part]].mean(axis=1).tolist())


def refused(path, words):
    with pytest.raises(stvf.InputError, match=words):
        stvf.Mesh.from_file(path)
