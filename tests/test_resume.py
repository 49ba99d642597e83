"""Checkpoints: a resumed job ends as one that ran through."""

import json
import os
import re
import resource
import shutil
import signal
from contextlib import contextmanager

import h5py
import killing
import numpy as np
import pytest
from helpers import MESHES, ROOT, TIGHT, box, command
from linear_noise import Ball
from mpi4py import MPI
from PIL import Image

import stvf_petsc as stvf

QUIET = {"stvf_picture": 0}
COMM = MPI.COMM_WORLD


def stop_at(step, number=signal.SIGUSR1, count=1, rank=COMM.size - 1):
    """A monitor that signals one rank alone, when it sees the step for the `count`-th time."""
    seen = []

    def monitor(state):
        seen.append(state.step)
        if state.step == step and seen.count(step) == count and COMM.rank == rank:
            signal.raise_signal(number)

    return monitor


def stopped(problem, folder, step=3, count=1, options=None, **how):
    with pytest.raises(stvf.StoppedError, match="stvf resume"):
        stvf.solve(
            problem,
            output=folder,
            options=QUIET | (options or {}),
            monitors=stop_at(step, count=count),
            **how,
        )


def assert_equal(one, other):
    np.testing.assert_equal(one.history, other.history)
    np.testing.assert_equal(one.transformed.values, other.transformed.values)
    assert one.summary["estimate"] == other.summary["estimate"]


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


def test_a_signal_before_the_first_sample_leaves_old_results(halfway):
    with pytest.raises(stvf.StvfError, match="before its first sample"):
        stvf.ensemble(stvf.preset("ball"), output=halfway[0], overwrite=True, monitors=stop_at(0))
    assert_equal(stvf.resume(halfway[0]), halfway[1])


def test_checkpoints_by_wall_time(tmp_path):
    names, options = [], QUIET | {"stvf_checkpoint_seconds": 1e-9}

    def look(state):
        names.append(sorted(path.name for path in tmp_path.glob("checkpoints/*")))

    problem = stvf.preset("ball", box(1, 4))
    stvf.solve(problem, adapt="none", dt=0.01, output=tmp_path, options=options, monitors=[look])
    assert names[-1] == ["000003", "000004"]


@pytest.fixture
def halfway(tmp_path):
    """The folder of a stopped job, and the result that it should come to."""
    problem, how = stvf.preset("paper", box(2, 4)), {"adapt": "none", "dt": 0.005}
    stopped(problem, tmp_path, 5, options={"stvf_checkpoint_every": 3}, **how)
    return tmp_path, stvf.solve(problem, **how)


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


@pytest.mark.parallel
def test_an_ensemble_repeats_no_sample(shared_path):
    problem, how = stvf.preset("paper", box(2, 3), t_end=0.002), {"adapt": "none", "dt": 1e-3}
    how["functionals"] = functionals = {"mass": "X", "time": lambda state: state.t}
    whole, paths = stvf.ensemble(problem, samples=30, **how), []

    def count(state):
        paths.append(state.t >= state.t_end)

    with pytest.raises(stvf.StoppedError):
        stvf.ensemble(
            problem,
            samples=24,
            output=shared_path,
            options=QUIET,
            monitors=[count, stop_at(1, count=3, rank=0)],
            **how,
        )
    with pytest.raises(stvf.InputError, match="functional time is a Python function"):
        stvf.resume(shared_path)
    assert stvf.resume(shared_path, functionals=functionals, monitors=[count]).samples == 24
    found = stvf.resume(shared_path, samples=30, functionals=functionals, monitors=[count])
    assert COMM.allreduce(sum(paths)) == 30
    assert found.expectations == whole.expectations
    assert (found.variance.values == whole.variance.values).all()
    assert stvf.load(shared_path).samples["sample"].tolist() == list(range(30))


def test_more_samples_than_a_standard_error_needed(tmp_path):
    how = {"adapt": "none", "dt": 0.05, "output": tmp_path, "picture": False}
    problem = stvf.preset("paper", box(1, 4), lam=20)
    assert stvf.ensemble(problem, standard_error=9, **how).samples == 16
    assert stvf.resume(tmp_path, samples=18).samples == 18
    with pytest.raises(stvf.IncompleteError):
        stvf.resume(tmp_path, samples=19, options={"stvf_standard_error": 1e-9})
    with pytest.raises(stvf.IncompleteError, match="20 samples"):
        stvf.resume(tmp_path, samples=20)


def test_an_unfinished_job_as_data_gets_a_note(halfway):
    with pytest.warns(stvf.StvfWarning, match="unfinished"):
        stvf.Problem(box(2, 2), x0=halfway[0])


def test_a_killed_ensemble(tmp_path):
    words = "ensemble -stvf_problem paper -stvf_mesh square:6 -stvf_adapt none -stvf_dt 5e-3"
    more = "-stvf_samples", 60, "-stvf_output", tmp_path, "-stvf_checkpoint_every", 1
    process = killing.start(*words.split(), *more, ranks=2)
    killing.wait_for(lambda: killing.rows(tmp_path, "samples.csv") > 9, process)
    killing.kill(process, tmp_path)
    assert command("plot", tmp_path).stdout.endswith("killed\n")
    again, problem = [], stvf.preset("paper", box(2, 6))
    found = stvf.resume(tmp_path, each_sample=lambda number, _: again.append(number))
    assert again == list(range(max(again[0], 9), 60))
    assert (
        found.expectations == stvf.ensemble(problem, samples=60, adapt="none", dt=5e-3).expectations
    )
    assert stvf.load(tmp_path).samples["sample"].tolist() == list(range(60))


@pytest.mark.parametrize("ranks", [(2, 2), (2, 3)])
def test_sigkill(tmp_path, ranks):
    assert killing.trial(tmp_path, *ranks, kills=2, seed=ranks[1]) > 0


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGUSR1, 2)]
)
def test_a_signal_saves_and_one_job_has_the_folder(tmp_path, number, ranks):
    words = "run -stvf_mesh square:4 -stvf_x0 x -stvf_adapt none -stvf_dt 1e-7 -stvf_progress 0"
    process = killing.start(*words.split(), "-stvf_output", tmp_path, ranks=ranks)
    try:
        killing.wait_for(lambda: killing.rows(tmp_path) > 2, process)
        assert stvf.load(tmp_path).status == "running"
        with pytest.raises(stvf.InputError, match="another job is writing"):
            stvf.solve(stvf.preset("ball"), output=tmp_path, options={"stvf_overwrite": True})
        if ranks > 1:
            with pytest.raises(stvf.InputError, match="another job is writing"):
                stvf.resume(tmp_path)
        os.kill(process.pid, number)
        said = process.communicate(timeout=60)[1]
    finally:
        if process.poll() is None:
            killing.kill(process, tmp_path)
    assert (process.returncode, said.count(f"{number.name} stopped the job")) == (75, 1), said
    steps, t = [], stvf.load(tmp_path).history["t"]
    stvf.resume(
        tmp_path, t_end=t[-1] + 1e-7, options=QUIET, monitors=[lambda s: steps.append(s.step)]
    )
    assert steps == [len(t), len(t) + 1]


def test_plot_draws_a_picture_and_an_animation(halfway):
    folder = halfway[0]
    with (folder / "history.csv").open("a") as file:
        file.write("6,0.03,0.0")
    done = command("plot", folder, ranks=2)
    assert (done.returncode, done.stderr) == (0, "")
    with Image.open(folder / "plot.gif") as film, Image.open(folder / "plot.png") as picture:
        assert film.n_frames == 6
        assert np.std(picture) > 20


def test_a_stored_pass_towards_a_tolerance_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-3/tolerance", tmp_path / "job")
    found = stvf.resume(folder, options={"stvf_max_steps": 1000})
    times = np.linspace(0, 0.05, 4097)
    increments = np.diff([stvf.BrownianPath(1)(t) for t in times], axis=0)
    height = Ball(dim=1, radius=0.23, factors=(3,), t_end=0.05).heights(times, increments)[-1]
    assert abs(found.solution([0.5])[0] - height) < found.error_bound <= 0.002
    assert found.history["step"].tolist() == list(range(1, len(found.history["t"]) + 1))


@pytest.mark.parametrize("kind", ["path", "ensemble"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_runs_open_and_go_on(tmp_path, version, kind):
    """tests/stored/README.md says how they were made. They are never made again."""
    folder = shutil.copytree(ROOT / f"tests/stored/format-{version}" / kind, tmp_path / kind)
    stored, options = stvf.load(folder), {"stvf_adapt": "space", "stvf_dt": 1e-3, **TIGHT}
    options |= {"stvf_tol_space": 2.03, "stvf_bound": True}
    if kind == "path":
        whole = stvf.solve(stvf.preset("paper", box(2, 3), t_end=0.006), options=options)
        assert stored.history["energy"] == pytest.approx(whole.history["energy"][:3], rel=1e-8)
        assert [frame.t for frame in stored.frames] == [0, 0.003]
        found = stvf.resume(folder, t_end=0.006)
        assert found.transformed(whole.solution.points) == pytest.approx(
            whole.transformed.values, abs=1e-8
        )
        # The stored steps have the bound of their release, which may be less sharp.
        stored_excess = stored.history["error_bound"][-1] - whole.history["error_bound"][2]
        assert (found.error_bound - whole.error_bound) / whole.error_bound > -0.01
        assert found.error_bound < 1.01 * whole.error_bound + max(stored_excess, 0)
    else:
        whole = stvf.ensemble(
            stvf.preset("paper", box(2, 3), t_end=0.003), samples=4, options=options
        )
        assert stored.frames[0].function("variance").values.max() > 0
        found = stvf.resume(folder, samples=4)
        assert found.variance.values == pytest.approx(whole.variance.values, abs=1e-9)
        assert stvf.load(folder).samples["energy"][:2].tolist() == stored.samples["energy"].tolist()
