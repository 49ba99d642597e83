"""The jobs that earlier releases have stored in tests/stored open, and go on."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, TIGHT, box
from linear_noise import Ball

import stvf_petsc as stvf


def test_a_stored_pass_towards_a_tolerance_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-3/tolerance", tmp_path / "job")
    found = stvf.resume(folder, options={"stvf_max_steps": 1000})
    times = np.linspace(0, 0.05, 4097)
    increments = np.diff([stvf.BrownianPath(1)(t) for t in times], axis=0)
    height = Ball(dim=1, radius=0.23, factors=(3,), t_end=0.05).heights(times, increments)[-1]
    assert abs(found.solution([0.5])[0] - height) < found.error_bound <= 0.002
    assert found.history["step"].tolist() == list(range(1, len(found.history["t"]) + 1))


def test_a_stored_job_with_further_terms_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-5/terms", tmp_path / "job")
    found = stvf.resume(folder, options={"stvf_max_steps": 1000})
    solution = found.solution
    assert solution.values == pytest.approx(solution.points[:, 0] + 0.05, abs=3e-3)
    assert found.history["t"][-1] == 0.05
    assert found.error_bound < 0.1


def test_a_stored_multilevel_job_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format-6/multilevel", tmp_path / "job")
    stored = stvf.load(folder)
    assert stored.solution([0.3]) == pytest.approx(np.exp(-1), abs=0.06)
    found = stvf.resume(folder, rmse=0.01)
    assert found.samples > stored.summary["samples"]
    assert found.mean.distance("exp(-1)") < 0.025


@pytest.mark.parametrize("kind", ["path", "ensemble"])
@pytest.mark.parametrize("version", [1, 2, 3, 4, 5, 6])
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
