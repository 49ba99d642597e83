"""The output folder, read back by other libraries."""

import json

import numpy as np
import pytest
from helpers import Recorder, box, command, volumes
from matplotlib.image import imread
from viewer import frames
from vtkmodules.util.numpy_support import vtk_to_numpy

import stvf_petsc as stvf

COLUMNS = (
    "step t dt vertices cells nonlinear_its linear_its energy l2_norm eta_time_1 eta_time_2 "
    "eta_space_1 eta_space_2 eta_lin eta_noise_1 eta_noise_2 eta_noise_3 eta_coarsen"
)


@pytest.mark.parametrize(("dim", "n", "ranks"), [(1, 1, 2), (2, 4, 2), (3, 2, 2), (2, 4, 1)])
def test_vtk_reads_every_frame_of_a_moved_folder(tmp_path, dim, n, ranks):
    mesh = box(dim, n)
    options = {"dt": 1e-3, "adapt": "space", "marking": "fidelity", "tol_space": 2.03}
    problem = {
        "problem": "paper",
        "mesh": mesh.name,
        "t_end": 5e-3,
        "boundary": "neumann",
        "x0": "x",
    }
    given = {**options, **problem, "frame_every": 1, "output": "a <&> é:b"}
    words = [word for name, value in given.items() for word in (f"-stvf_{name}", value)]
    done = command(
        "run", *words, "-snes_rtol", 1e-12, "-snes_stol", 1e-13, ranks=ranks, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    folder = (tmp_path / given["output"]).rename(tmp_path / "moved")

    same = stvf.problem_from_options({f"stvf_{name}": value for name, value in problem.items()})
    stvf.solve(same, **options, options={"snes_rtol": 1e-12}, monitors=[seen := Recorder()])
    history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    for name in set(COLUMNS.split()) - {"nonlinear_its", "linear_its"}:
        assert history[name] == pytest.approx([s.row[name] for s in seen[1:]], rel=1e-6, abs=1e-9)
    assert len(set(history["vertices"])) > 2

    for (t, grid), state in zip(frames(folder), seen, strict=True):
        points = vtk_to_numpy(grid.GetPoints().GetData())[:, :dim]
        cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, dim + 1)
        assert (t, len(points), len(cells)) == (state.t, len(state.points), len(state.cells))
        assert (np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) > 0).all()
        assert volumes(points, cells).sum() == pytest.approx(1)
        for name, values in ("X", state.x), ("Y", state.y), ("g", state.g):
            expected = stvf.Solution(state.points, state.cells, values)(points)
            assert vtk_to_numpy(grid.GetPointData().GetArray(name)) == pytest.approx(
                expected, abs=1e-7
            )
        for name in "eta_space_1", "eta_space_2":
            shares = vtk_to_numpy(grid.GetCellData().GetArray(name))
            assert shares.sum() == pytest.approx(state.row.get(name, 0), rel=1e-6)

    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["status"], summary["ranks"], summary["format_version"]) == (
        "finished",
        ranks,
        1,
    )
    assert (summary["problem"]["x0"], summary["settings"]["tol_space"]) == ("x", 2.03)
    assert summary["petsc_options"]["snes_rtol"] == "1e-12"
    assert imread(folder / "overview.png").std() > 0.1


@pytest.mark.parallel
def test_results_are_replaced_only_on_request_and_after_a_good_first_step(shared_path):
    def solve(x0="x", **options):
        problem = stvf.Problem(box(1, 4), x0=x0)
        options["stvf_picture"] = False
        stvf.solve(problem, dt=0.01, adapt="none", output=shared_path, options=options)

    def content():
        files = {f.name: f.read_bytes() for f in shared_path.rglob("*") if f.is_file()}
        box(1, 1).comm.Barrier()
        return files

    (shared_path / "notes.txt").touch()
    solve()
    first = content()
    with pytest.raises(stvf.InputError, match="add -stvf_overwrite"):
        solve("2*x")
    with pytest.raises(stvf.InputError, match="x0 is inf"):
        solve("1/x", stvf_overwrite=True)
    with pytest.raises(stvf.InputError, match="Did you mean -snes_monitor"):
        solve(stvf_overwrite=True, snes_monitr=None)
    assert content() == first
    solve("2*x", stvf_overwrite=True, stvf_frames=0, stvf_checkpoints=False)
    assert content().keys() == {"notes.txt", ".lock", "history.csv", "summary.json"}


def test_a_failed_run_keeps_what_it_has_and_says_why(tmp_path):
    with pytest.raises(stvf.SolverError):
        stvf.solve(stvf.preset("paper", box(1, 8)), output=tmp_path, options={"stvf_max_steps": 3})
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["final"]["step"]) == ("failed", 3)
    assert "-stvf_max_steps" in summary["message"]
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 4
