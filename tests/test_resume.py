"""Checkpoints: a resumed path ends as one that ran through."""

import json
import shutil

import numpy as np
import pytest
from helpers import MESHES, TIGHT, box
from mpi4py import MPI
from PIL import Image
from stopping import COMM, QUIET, assert_equal, stopped

import stvf_petsc as stvf

CASES = {
    "gap": ("square:8", {}, {"marking": "gap", "tol_space": 0.12}),
    "multigrid": ("square:48", {"eps": 2**-8}, {"adapt": "none", "dt": 1e-3}),
    "strict": ("interval:9", {}, {"tol_space": 0.3, "tol_time": 0.4, "strict": True}),
    "3D": ("cube:3", {"dirichlet": "left"}, {"tol_space": 1.5, "dt": 1e-3, "adapt": "space"}),
    "plex": ("square:4", {}, {"adaptor": "plex", "tol_space": 2, "dt": 1e-3, "adapt": "space"}),
    "noise of X": (
        "square:5",
        {"sigma": "X*t + W"},
        {"tol_space": 2, "dt": 1e-3, "adapt": "space"},
    ),
    "spectrum": (
        "square:5",
        {"sigma": None, "spectrum": "1/mu", "modes": 7},
        {
            "adapt": "none",
            "dt": 1e-3,
            "options": {"stvf_data": "project", "stvf_tol_data": 0.1, "pc_type": "jacobi"},
        },
    ),
    "further terms": (
        "square:4",
        {
            "alpha": "1 + (x < y)",
            "viscosity": 0.01,
            "lam": "200*(x > 0.3)",
            "g": "x < 0.5 + 10*t",
            "source": "sin(100*t)*x",
            "boundary_values": {"left": "y^2 + t", "top": 1},
        },
        {"marking": "gap", "tol_space": 0.15, "adapt": "space", "dt": 1e-3},
    ),
    "one cell": ("interval:1", {"boundary": "neumann"}, {"adapt": "none", "dt": 1e-3}),
}


@pytest.mark.parallel
@pytest.mark.parametrize("case", CASES)
def test_it_goes_on_bit_for_bit(shared_path, case):
    mesh, changes, how = CASES[case]
    problem = stvf.preset("paper", stvf.Mesh.from_text(mesh), t_end=0.008, **changes)
    whole = stvf.solve(problem, seed=2, **how)
    stopped(problem, shared_path, len(whole.history["t"]) // 2, seed=2, **how)
    assert COMM.rank > 0 or stvf.load(shared_path).status == "stopped"
    assert_equal(stvf.resume(shared_path), whole)
    assert_equal(stvf.resume(shared_path), whole)  # nothing is left to do


@pytest.mark.parallel
def test_in_a_later_pass(shared_path):
    problem = stvf.Problem(box(2, 4), x0="x*y", boundary="neumann")
    whole = stvf.solve(problem, tol=0.03)
    assert whole.summary["used"]["passes"] > 1
    stopped(problem, shared_path, count=2, tol=0.03)
    assert_equal(stvf.resume(shared_path), whole)


@pytest.mark.parallel
@pytest.mark.parametrize("alone_first", [True, False])
def test_on_another_rank_count(shared_path, alone_first):
    how = {"tol_space": 1.03, "dt": 1e-3, "adapt": "space", "bound": True}
    comms = [MPI.COMM_SELF, COMM][:: 1 if alone_first else -1]
    problem = stvf.preset("paper", box(2, 4, comm=comms[0]), t_end=0.004)
    whole = stvf.solve(stvf.preset("paper", box(2, 4), t_end=0.008), options=TIGHT, **how)
    if COMM.rank < comms[0].size:
        stvf.solve(problem, output=shared_path, options=QUIET | TIGHT, **how)
    COMM.barrier()
    if COMM.rank < comms[1].size:
        found = stvf.resume(shared_path, t_end=0.008, comm=comms[1])
        assert (found.history["cells"] == whole.history["cells"]).all()
        points = whole.solution.points
        assert found.transformed(points) == pytest.approx(whole.transformed.values, abs=1e-9)


def test_a_later_end_keeps_the_path_so_far(tmp_path):
    problem = stvf.preset("paper", box(2, 6), t_end=0.01)
    for n, how in enumerate([{}, {"adapt": "none"}]):
        first = stvf.solve(problem, output=tmp_path / str(n), options=QUIET, **how)
        later, size = stvf.resume(tmp_path / str(n), t_end=0.015), len(first.history["t"])
        np.testing.assert_equal({k: v[:size] for k, v in later.history.items()}, first.history)
        np.testing.assert_equal(stvf.load(tmp_path / str(n)).history, later.history)
    assert later.history["dt"] == pytest.approx(np.full(150, 1e-4))
    with pytest.raises(stvf.InputError, match="already"):
        stvf.resume(tmp_path / "1", t_end=0.001)
    with pytest.raises(stvf.InputError, match="stvf_eps cannot change"):
        stvf.resume(tmp_path / "1", options={"stvf_eps": 1})
    assert stvf.load(tmp_path / "1").status == "finished"


def test_the_input_files_may_be_gone(tmp_path):
    (inputs := tmp_path / "in").mkdir()
    mesh = stvf.Mesh.from_file(shutil.copy(MESHES / "lshape.msh", inputs))
    Image.fromarray(np.eye(5, dtype=np.uint8) * 255).save(inputs / "g.png")
    np.save(inputs / "x0.npy", mesh.points[:, 0])
    other = stvf.Solution(9 * box(2, 2).points - 4, box(2, 2).cells, np.arange(13.0))
    problem = stvf.Problem(mesh, lam=9, g=inputs / "g.png", x0=inputs / "x0.npy", sigma=[other, 1])
    path = stvf.BrownianPath.from_samples([0, 1], [[0, 0], [1, 2]])
    how = {"dt": 0.01, "adapt": "space", "tol_space": 30, "path": path}
    whole = stvf.solve(problem, **how)
    stopped(problem, tmp_path / "out", **how)
    shutil.rmtree(inputs)
    assert_equal(found := stvf.resume(tmp_path / "out"), whole)
    assert found.summary["problem"] == json.loads(json.dumps(whole.summary["problem"]))


def test_functions_must_be_given_again(tmp_path):
    problem = stvf.Problem(box(1, 8), x0=lambda x: x[:, 0], sigma=[1, lambda x, t: t + x[:, 0]])
    stopped(problem, tmp_path, adapt="none", dt=0.01)
    with pytest.raises(stvf.InputError, match="x0 is a Python function"):
        stvf.resume(tmp_path)
    assert_equal(stvf.resume(tmp_path, problem=problem), stvf.solve(problem, adapt="none", dt=0.01))


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:cells at the depth limit")
def test_what_sampling_has_seen_is_resumed(shared_path):
    def dot(points):
        return 255.0 * (np.hypot(*(points - [0.542, 0.575]).T) < 0.005)

    problem = stvf.Problem(box(2, 8), g=dot, lam=200, t_end=0.008)
    how = {"adapt": "space", "dt": 1e-3, "marking": "gap", "tol_space": 0.1}
    stopped(problem, shared_path, step=2, **how)
    resumed = stvf.resume(shared_path, problem=problem)
    assert_equal(resumed, stvf.solve(problem, **how))
    assert resumed.bound_rests_on_sampling == ["g"]


def test_a_limit_can_be_raised(tmp_path):
    problem, how = stvf.preset("paper", box(2, 4)), {"adapt": "none", "dt": 0.005}
    with pytest.raises(stvf.SolverError, match="max_steps"):
        stvf.solve(problem, output=tmp_path, options=QUIET | {"stvf_max_steps": 4}, **how)
    steps = []
    stvf.resume(tmp_path, options={"stvf_max_steps": 99}, monitors=[lambda s: steps.append(s.step)])
    assert steps == list(range(4, 11))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"pc_type": "bjacobi", "sub_pc_factor_shift_type": "none"},
        {"ksp_monitor_true_residual": None},
    ],
)
def test_the_solver_is_the_same_after_a_failure(tmp_path, options):
    problem = stvf.preset("paper", box(2, 32), eps=2**-8, t_end=0.006)
    how = {"adapt": "none", "dt": 1e-3, "options": options}
    with pytest.raises(stvf.SolverError):
        stvf.solve(problem, output=tmp_path, picture=False, max_steps=3, **how)
    assert_equal(stvf.resume(tmp_path, options={"stvf_max_steps": 9}), stvf.solve(problem, **how))


def test_a_raised_mesh_limit_lets_the_tolerance_be_met(tmp_path):
    problem = stvf.preset("ball", box(2, 8))
    with pytest.raises(stvf.IncompleteError), pytest.warns(stvf.StvfWarning):
        stvf.solve(problem, tol=0.08, max_vertices=200, output=tmp_path, picture=False)
    assert stvf.resume(tmp_path, options={"stvf_max_vertices": 10**6}).error_bound <= 0.08


def test_a_new_end_outlives_a_crash(halfway):
    with pytest.raises(ZeroDivisionError):
        stvf.resume(halfway[0], t_end=0.1, monitors=[lambda state: 1 / (state.step - 6)])
    assert stvf.resume(halfway[0]).history["t"][-1] == 0.1


def test_checkpoints_by_wall_time(tmp_path):
    names, options = [], QUIET | {"stvf_checkpoint_seconds": 1e-9}

    def look(state):
        names.append(sorted(path.name for path in tmp_path.glob("checkpoints/*")))

    problem = stvf.preset("ball", box(1, 4))
    stvf.solve(problem, adapt="none", dt=0.01, output=tmp_path, options=options, monitors=[look])
    assert names[-1] == ["000003", "000004"]
