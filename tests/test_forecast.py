"""A run that would take hours, or too much memory, says so early. Here the warning ends it."""

import re

import pytest
from helpers import box

import stvf_petsc as stvf

pytestmark = pytest.mark.parallel


@pytest.fixture(autouse=True)
def _short_timings(monkeypatch):
    monkeypatch.setattr("stvf_petsc.driver.forecast._SHORTEST_TIMING", 0.02)


def test_very_many_steps():
    problem = stvf.preset("paper", box(1, 8))
    with pytest.raises(
        stvf.StvfWarning, match=r"(days|hours): 5e\+09 more steps .* Raise -stvf_dt,"
    ):
        stvf.solve(problem, adapt="none", dt=1e-11, max_steps=1e10)


def test_a_tolerance_in_time_that_keeps_the_steps_tiny():
    problem = stvf.preset("paper", box(1, 8), t_end=100)
    with pytest.raises(stvf.StvfWarning, match=r"(hours|days): .* Raise -stvf_tol_time,"):
        stvf.solve(problem, adapt="time", tol_time=1e-3, max_steps=1e10)


def test_very_many_samples():
    problem = stvf.preset("paper", box(1, 8))
    with pytest.raises(stvf.StvfWarning, match="Ask for fewer samples") as caught:
        stvf.ensemble(problem, samples=10**8, adapt="none", dt=1e-3)
    paths = int(re.search(r"(\d+) more paths of 50 steps", str(caught.value))[1])
    assert paths == pytest.approx(10**8 / problem.mesh.comm.size, rel=1e-5)


def test_a_first_mesh_that_would_pass_the_limit_on_vertices():
    problem = stvf.preset("shrink", box(2, 8))
    with pytest.raises(stvf.StvfWarning, match=r"limit of 1000000 vertices.* Raise -stvf_tol_sp"):
        stvf.solve(problem, marking="gap", tol_space=1e-4, max_depth=40, max_vertices=10**6)


def test_a_mesh_that_would_fill_the_memory(monkeypatch):
    problem = stvf.preset("shrink", box(2, 8))
    monkeypatch.setattr("os.sysconf", lambda name: 2**14)
    with pytest.raises(
        stvf.StvfWarning, match=r"GB, and there are 0\.27 GB\. Raise -stvf_tol_data"
    ):
        stvf.solve(problem, tol_data=1e-3, max_depth=40)


def test_short_first_steps_raise_no_false_alarm():
    result = stvf.solve(stvf.preset("paper", box(1, 8)), dt=1e-14)
    assert result.summary["warnings"] == []
