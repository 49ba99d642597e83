"""The Python interface: fields, meshes, options and monitors."""

import pickle

import numpy as np
import pytest
from helpers import MESHES, TIGHT, box, launch, unstructured, volumes
from mpi4py import MPI
from mpi4py.util import pkl5
from petsc4py import PETSc
from threadpoolctl import threadpool_info

import stvf_petsc as stvf
from stvf_petsc.core.startup import _pools

QUICK = {"dt": 0.025, "adapt": "none"}


@pytest.mark.parallel
def test_all_kinds_of_field_agree_in_the_users_vertex_order():
    square, random = box(2, 5), np.random.default_rng(0)
    order = random.permutation(len(square.points) + 1)
    points = np.vstack([square.points, [9, 9]])[order]  # with a vertex that no cell uses
    cells = random.permuted(np.argsort(order)[square.cells], axis=1)
    mesh = stvf.Mesh.from_arrays(np.pad(points, [(0, 0), (0, 1)]), cells)
    results = [
        stvf.solve(
            stvf.Problem(on, lam=9, x0=f, g=f, sigma=[f, 0.1]), options=TIGHT, **QUICK
        ).solution(square.points)
        for on, f in [
            (square, "x*y^2"),
            (mesh, lambda x: x[:, 0] * x[:, 1] ** 2),
            (mesh, points[:, 0] * points[:, 1] ** 2),
        ]
    ]
    assert np.ptp(results[0]) > 0.005
    assert np.ptp(results, axis=0).max() < 1e-10


@pytest.mark.parallel
def test_a_solution_is_evaluated_anywhere_and_can_be_pickled():
    problem = stvf.Problem(unstructured(2), x0="1 + 2*x - y", t_end=1e-12, boundary="neumann")
    points = np.array([[0, 0], [0.3, 0.77], [1, 0.5]])
    for gather in False, True:
        result = stvf.solve(problem, dt=1e-12, gather=gather)
        assert result.solution(points) == pytest.approx(1 + points @ (2, -1))
        assert np.isnan(result.solution([[0.7, 0.3], [np.nan, 0]], outside=np.nan)).all()
        with pytest.raises(stvf.InputError, match="outside the mesh"):
            result.solution([[2, 2]])
    assert pickle.loads(pickle.dumps(result)).solution(points) == pytest.approx([1, 0.83, 2.5])


def test_keywords_beat_options_beat_the_database_which_is_left_as_found():
    problem, database = stvf.preset("ball", box(1, 16)), PETSc.Options()
    database["stvf_dt"], database["stvf_adapt"], database["ksp_max_it"] = 0.05, "none", 999
    before = database.getAll()
    try:
        options = {"stvf_dt": 0.025, "-ksp_max_it": 500, "pc_type": "jacobi"}
        runs = [stvf.solve(problem, **how) for how in ({}, {"options": options}, {}, {"dt": 0.01})]
        with pytest.raises(stvf.InputError, match="PC type nonsense"):
            stvf.solve(problem, options={"pc_type": "nonsense"})
        assert database.getAll() == before
    finally:
        del database["stvf_dt"], database["stvf_adapt"], database["ksp_max_it"]
    assert [len(run.history["t"]) for run in runs] == [1, 2, 1, 5]
    assert (runs[0].solution.values == runs[2].solution.values).all()
    # ICC is exact in 1D, and Jacobi is not.
    assert [(r.history["linear_its"] > r.history["nonlinear_its"]).any() for r in runs[1:3]] == [
        1,
        0,
    ]


def test_blas_has_one_thread_during_a_solve_and_its_own_number_after(monkeypatch):
    def threads(*_):
        counts.append({pool["num_threads"] for pool in threadpool_info()})

    _pools.cache_clear()  # other tests have loaded further libraries
    for name in "OMP", "OPENBLAS", "MKL":
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)
    counts = []
    threads()
    stvf.solve(stvf.Problem(box(1, 2)), dt=1, adapt="none", monitors=[threads])
    threads()
    assert counts[0] == counts[-1]
    assert counts[1] <= {1}


def test_the_library_is_silent_and_writes_nothing(tmp_path):
    script = "import stvf_petsc as s; s.solve(s.preset('paper', s.Mesh.square(4)), tol_time=2)"
    done = launch("-c", script, cwd=tmp_path, env={"PETSC_OPTIONS": "-objects_dump"})
    leaked = [line for line in done.stdout.splitlines() if line.startswith("[0]")]
    assert (done.returncode, done.stderr, leaked, list(tmp_path.iterdir())) == (0, "", [], [])


@pytest.mark.parallel
def test_monitors_see_a_distributed_plex():
    def look(state):
        vec = state.dm.createGlobalVec()
        assert state.dm.getDimension() == 2
        assert state.dm.getCoordinatesLocal().array_r.tolist() == state.points.ravel().tolist()
        fixed = state.dm.getStratumIS("dirichlet", 1).indices - len(state.cells)
        assert fixed.tolist() == np.flatnonzero(state.points[:, 0] == 0).tolist()
        sizes.append(vec.size)
        vec.destroy()

    sizes, problem = [], stvf.preset("ball", box(2, 4), dirichlet="left", t_end=0.003)
    history = stvf.solve(problem, dt=1e-3, adapt="space", monitors=[look]).history
    assert sizes == [history["vertices"][0], *history["vertices"]]
    assert len(set(sizes)) > 1


@pytest.mark.parallel
def test_an_exception_on_one_rank_is_raised_on_all():
    def fail(*_):
        if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
            raise KeyError("mine")
        return 0

    for data, monitors in ({"x0": fail}, []), ({"sigma": fail}, []), ({}, [fail]):
        with pytest.raises(KeyError, match="mine"):
            stvf.solve(stvf.Problem(box(1, 8), **data), monitors=monitors)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eps": 0}, "eps must be greater than 0"),
        ({"lam": -1}, "lambda must be at least 0"),
        ({"t_end": np.inf}, "finite number"),
        ({"x0": "log(x - 0.9)"}, "x0 is nan at"),
        ({"x0": np.full(13, np.nan)}, "x0 is nan at vertex 0"),
        ({"sigma": [1, "1/(x < 0.9)"]}, "mode 2 of sigma is inf"),
        ({"x0": np.zeros(3)}, "has 13 vertices"),
        ({"x0": lambda x: x}, "one value for each row"),
        ({"x0": lambda x, y: x}, "takes one array of points"),
        ({"x0": lambda x: None}, "Give real numbers"),
        ({"x0": "t"}, "'t' is unknown"),
        ({"boundary": "neuman"}, "Did you mean neumann"),
        ({"dirichlet": "lid"}, "It has left, right, bottom, top"),
        ({"dirichlet": "left", "boundary": "dirichlet"}, "Give one of them"),
    ],
)
def test_bad_problems(arguments, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.solve(stvf.Problem(box(2, 2), **arguments), **QUICK)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stvf_tolspace": 1}, "Did you mean -stvf_tol_space"),
        ({"tol_space": 1}, "Did you mean -stvf_tol_space"),
        ({"ksp_rtoll": 1}, "Did you mean -ksp_rtol"),
        ({"stvf_eps": 1}, "Give it to Problem"),
        ({"snes_type": "qn"}, "Use newtonls or ksponly"),
        ({"stvf_dt_min": 2, "stvf_dt_max": 1}, "Swap them"),
        ({"stvf_seed": 1.5}, "whole number"),
        ({"stvf_seed": None}, "needs a value"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.solve(stvf.Problem(box(1, 8), x0=1), options=options, **QUICK)


def test_options_and_data_without_effect_are_reported():
    with pytest.warns(stvf.StvfWarning, match="nothing read -pc_gamg_threshold"):
        stvf.solve(stvf.Problem(box(1, 8), x0=1), options={"pc_gamg_threshold": 0.1}, **QUICK)
    with pytest.warns(stvf.StvfWarning, match="g has no effect"):
        stvf.solve(stvf.Problem(box(1, 8), g="x"), **QUICK)
    for name in "tol_space", "tol_time", "dt_max", "strict", "times":
        with pytest.warns(stvf.StvfWarning, match=f"-stvf_{name} (has no effect|1 is after)"):
            stvf.solve(stvf.Problem(box(1, 8)), options={f"stvf_{name}": 1}, **QUICK)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 0], [1, 0], [0, 1]], [[1, 2, 3]], "Number them from 0"),
        ([[0, 0], [1, 0], [0, 1]], [[0.0, 1, 2]], "whole vertex numbers"),
        ([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]], "degenerate"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "NaN"),
        ([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2, 3]], "triangles or tetrahedra"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 1]], [[0, 1, 2], [1, 2, 3]], "in a plane"),
        ([[0, 0], [1, 0], [0, 1]], [[0, 1, 2], [2, 1, 0]], "more than once"),
        ([0, 1, 2, 3], [[0, 1], [1, 2], [1, 3]], "not a manifold"),
    ],
)
def test_bad_meshes(points, cells, message):
    with pytest.raises(stvf.InputError, match=message):
        stvf.Mesh.from_arrays(points, cells)


@pytest.mark.parametrize(
    ("name", "measure", "parts"),
    [
        ("rod", 1, "left right"),
        ("lshape", 0.75, "notch outer"),
        ("plate", 1 - np.pi * 0.12**2, "hole outer"),
        ("cylinder", np.pi / 4, "wall top bottom"),
    ],
)
@pytest.mark.parametrize("suffix", ["msh", "geo"])
def test_shipped_meshes(name, measure, parts, suffix):
    mesh = stvf.Mesh.from_file(MESHES / f"{name}.{suffix}")
    assert volumes(mesh.points, mesh.cells).sum() == pytest.approx(measure, rel=0.03)
    assert list(mesh.parts) == parts.split()
    assert sum(map(len, mesh.parts.values())) == len(mesh.boundary)


@pytest.mark.parametrize("suffix", ["msh", "geo"])
@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("ascii", "\r")]
)
def test_mesh_files_as_editors_save_them(tmp_path, suffix, encoding, ending):
    original, saved = MESHES / f"lshape.{suffix}", tmp_path / f"é s.{suffix}"
    preamble = "$Comments\nmine\n$EndComments\n" if suffix == "msh" else ""
    saved.write_text(preamble + original.read_text(), encoding, newline=ending)
    assert (stvf.Mesh.from_file(saved).points == stvf.Mesh.from_file(original).points).all()


def test_a_mesh_file_is_never_run(tmp_path):
    script = f'Printf("ran") > "{tmp_path}/ran";\n'
    (tmp_path / "script.msh").write_text(script)
    (tmp_path / "good.msh").write_bytes((MESHES / "rod.msh").read_bytes())
    (tmp_path / "good.msh.opt").write_text(script)
    with pytest.raises(stvf.InputError, match="not a Gmsh mesh"):
        stvf.Mesh.from_file(tmp_path / "script.msh")
    assert stvf.Mesh.from_file(tmp_path / "good.msh").dim == 1
    assert not (tmp_path / "ran").exists()


@pytest.mark.parallel
@pytest.mark.parametrize("options", [{}, {"pc_type": "jacobi"}])
def test_a_subclass_of_the_communicator_works(options):
    own, usual = (
        stvf.solve(
            stvf.preset("ball", box(2, 4, comm=comm)), adapt="none", dt=0.05, options=options
        )
        for comm in (pkl5.Intracomm(MPI.COMM_WORLD), None)
    )
    assert (own.solution.values == usual.solution.values).all()


@pytest.mark.parametrize("dim", [1, 2])
def test_a_monitor_does_not_meet_our_solver_defaults(dim):
    seen = []
    monitor = [lambda state: seen.extend(PETSc.Options().getAll())]
    stvf.solve(stvf.preset("ball", box(dim, 4)), adapt="none", dt=0.05, monitors=monitor)
    assert not [name for name in seen if name.startswith(("ksp", "pc", "snes"))]


@pytest.mark.parallel
def test_no_attribute_of_a_state_or_its_mesh_communicates():
    """Rank 0 alone reads them all. A hidden message would hang, or spoil a later one."""
    read = set()

    def read_on_rank_0(state):
        if state.comm.rank == 0:
            for item in (state, state.mesh):
                for name in dir(item):
                    getattr(item, name)
                    read.add(name)

    problem = stvf.preset("paper", box(2, 4), t_end=0.002)
    watched = stvf.solve(problem, dt=1e-3, adapt="space", monitors=[read_on_rank_0])
    unwatched = stvf.solve(problem, dt=1e-3, adapt="space")
    assert np.array_equal(watched.solution.values, unwatched.solution.values)
    assert problem.mesh.comm.rank > 0 or {"transformed", "global_numbers", "faces"} <= read
