"""The plexes that users get, and PETSc's viewers on them."""

import ctypes
import pickle
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from helpers import box, unstructured, volumes
from mpi4py import MPI
from petsc4py import PETSc

import stvf_petsc as stvf
from stvf_petsc.core import dmplex

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
LIBRARY = ctypes.CDLL(PETSc.__file__)


def refine_a_third(state):
    """Wherever the cells lie, and on any number of ranks."""
    centres = state.points[state.cells].mean(axis=1)
    state.mark((1e3 * centres @ np.sqrt([2, 3, 5])[: centres.shape[1]] % 1 < 0.3).astype(int))


def solved(mesh, *, steps=2, monitors=(), **how):
    problem = stvf.Problem(mesh, lam=50, g="1 + x", t_end=steps * 1e-3, **how.pop("data", {}))
    how |= {"adapt": "space", "dt": 1e-3, "tol_space": 1e3}
    return stvf.solve(problem, monitors=[refine_a_third, *monitors], **how)


@contextmanager
def checked_plex(source, **how):
    dm, vec = source.to_plex(**how)
    handle = ctypes.c_void_p(dm.handle)
    assert LIBRARY.DMPlexCheck(handle) == 0
    assert dm.getDepth() == dm.getDimension()
    assert dm.getNumFields() == 1
    yield dm, vec
    vec.destroy()
    dm.destroy()


def at_vertices(dm, vec):
    """This rank's coordinates and values, ghosts included."""
    local = dm.createLocalVec()
    dm.globalToLocal(vec, local)
    points = dm.getCoordinatesLocal().array_r.reshape(-1, dm.getDimension())
    return points.copy(), local.array_r.copy()


def measure(points, faces):
    edges = points[faces[:, 1:]] - points[faces[:, :1]]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))


def moments(mesh):
    """The area of each part and its first moments, which refinement does not change."""
    found = {}
    for name, faces in mesh.parts.items():
        areas = measure(mesh.points, faces)
        found[name] = [areas.sum(), *(areas @ mesh.points[faces].mean(axis=1))]
    return found


def assert_same_parts(dm, mesh):
    found = moments(stvf.Mesh.from_plex(dm))
    expected = moments(mesh)
    assert list(found) == list(expected)
    for name in expected:
        assert found[name] == pytest.approx(expected[name], abs=1e-12)


@pytest.mark.parametrize("gather", [True, False])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_result_gives_its_mesh_its_parts_and_all_its_values(dim, gather):
    mesh = unstructured(dim) if dim == 2 else box(dim, 1)  # in 1D, some ranks have no cells
    states = []
    result = solved(mesh, steps=1 if dim == 2 else 3, gather=gather, monitors=[states.append])
    last = states[-1].mesh
    whole = stvf.Solution(
        last.gather(last.points), last.gather_cells(), last.gather(states[-1].values)
    )
    with checked_plex(result.solution) as (dm, vec):
        points, values = at_vertices(dm, vec)
        assert values == pytest.approx(whole(points), abs=1e-12)
        assert vec.size == result.history["vertices"][-1]
        assert WORLD.allreduce(dm.getHeightStratum(0)[1]) == result.history["cells"][-1]
        assert_same_parts(dm, mesh)
        for value, name in enumerate(mesh.parts, start=1):
            assert dm.getStratumSize("Face Sets", value) == dm.getStratumSize(name, 1)


def test_the_plex_of_a_state_keeps_its_order_and_outlives_it():
    kept = []
    solved(box(2, 2), monitors=[lambda state: kept.append((state, *state.to_plex("u")))])
    for state, dm, vec in kept:
        points, values = at_vertices(dm, vec)
        assert (points.tolist(), values.tolist()) == (state.points.tolist(), state.values.tolist())
        found = [dm.computeCellGeometryFVM(cell)[:2] for cell in range(len(state.cells))]
        assert [volume for volume, _ in found] == pytest.approx(volumes(points, state.cells))
        assert np.allclose([centre for _, centre in found], points[state.cells].mean(axis=1))
        assert vec.name == "u"
        vec.destroy()
        dm.destroy()


def test_parts_may_overlap_lie_inside_and_have_awkward_names():
    square = box(2, 2)
    left, top = square.parts["left"], square.parts["top"]
    parts = {"depth": left, "2": top, "both sides": [*left, *top], "cut": square.cells[:1, 1:]}
    mesh = stvf.Mesh.from_arrays(square.points, square.cells, parts)
    with checked_plex(solved(mesh, steps=4).solution) as (dm, _):
        assert_same_parts(dm, mesh)
        for value, label in enumerate(["part depth", "2", "both sides", "cut"], start=1):
            assert dm.getStratumSize("Face Sets", value) == dm.getStratumSize(label, 1)
        finer = dm.refine()
        assert_same_parts(finer, mesh)
        finer.destroy()


@pytest.mark.filterwarnings("ignore::stvf_petsc.StvfWarning")
@pytest.mark.parametrize("gather", [True, False])
def test_the_sides_of_a_slit_stay_apart(gather):
    points = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1], [1, 0]]
    cells = [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 5]]
    mesh = stvf.Mesh.from_arrays(points, cells, {"upper": [[0, 1]], "lower": [[0, 5]]})
    result = solved(mesh, steps=4, gather=gather, data={"dirichlet": "upper"})
    with checked_plex(result.solution) as (dm, vec):
        assert vec.size == result.history["vertices"][-1]
        assert_same_parts(dm, mesh)


def test_solutions_from_elsewhere(shared_path):
    mesh = box(2, 2)
    problem = stvf.preset("paper", mesh, t_end=0.002)
    means = stvf.ensemble(problem, samples=2, adapt="none", dt=1e-3).means
    result = solved(mesh, output=shared_path, picture=False)
    for solution in means[-1], pickle.loads(pickle.dumps(result.transformed)):
        with checked_plex(solution) as (dm, _):
            assert_same_parts(dm, mesh)

    own_cells = mesh.cells[WORLD.rank :: WORLD.size].copy()
    scattered = stvf.Solution(mesh.points, own_cells, mesh.points[:, 0].copy(), WORLD)
    for solution in stvf.load(shared_path).solution, scattered:
        with checked_plex(solution) as (dm, vec):
            assert vec.size == len(solution.points)
            assert not dm.hasLabel("Face Sets")

    with checked_plex(result.solution, comm=MPI.COMM_SELF) as (_, vec):
        assert vec.array_r.tolist() == result.solution.values.tolist()
    with pytest.raises(stvf.InputError, match="without comm"):
        scattered.to_plex(comm=MPI.COMM_SELF)
    if WORLD.size > 1:
        with pytest.raises(stvf.InputError, match="different ones"):
            stvf.Solution(mesh.points, mesh.cells, mesh.points[:, 0] + WORLD.rank).to_plex()


def test_one_rank_may_read_the_solvers_plex_alone():
    def look(state):
        if WORLD.rank == 0:
            assert state.dm.getNumFields() == 1
            label = state.dm.getLabel("dirichlet")
            assert set(dmplex.strata(label)) <= {1}
            label.destroy()

    solved(box(2, 2), monitors=[look])


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_vtk_viewer_writes_the_solution(dim, shared_path):
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    arrays = pytest.importorskip("vtkmodules.util.numpy_support")
    file = shared_path / "x.vtu"
    result = solved(box(dim, 2), options={"snes_view_solution": f"vtk:{file}"})
    WORLD.Barrier()
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(file))
    reader.Update()
    grid = reader.GetOutput()
    points = arrays.vtk_to_numpy(grid.GetPoints().GetData())[:, :dim]
    values = arrays.vtk_to_numpy(grid.GetPointData().GetArray(0)).reshape(len(points), -1)
    assert grid.GetNumberOfCells() == result.history["cells"][-1]
    assert values[:, 0] == pytest.approx(result.solution(points), abs=1e-12)


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("hdf5"), reason="this PETSc has no HDF5")
def test_the_hdf5_viewers_write_the_last_mesh_and_its_solution(shared_path):
    file = shared_path / "x.h5"
    options = {
        "dm_view": f"hdf5:{file}:hdf5_viz",
        "snes_view_solution": f"hdf5:{file}:hdf5_viz:append",
        "ksp_view_solution": f"hdf5:{shared_path / 'update.h5'}",
    }
    result = solved(box(2, 2), options=options)
    WORLD.Barrier()
    with h5py.File(file) as stored, h5py.File(shared_path / "update.h5") as updates:
        values = stored["fields/X"][:]
        assert values == pytest.approx(result.solution(stored["geometry/vertices"][:]), abs=1e-12)
        assert [update.shape for update in updates["fields"].values()] == [values.shape]
