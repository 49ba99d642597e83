"""`-stvf_tol` is met, with its work spent where it counts, or is refused at once."""

import json
import re

import numpy as np
import pytest
from helpers import box, command

import stvf_petsc as stvf


class Passes:
    """A monitor that keeps the rows of every pass."""

    def __init__(self):
        self.rows = []

    def __call__(self, state):
        if state.step == 0:
            self.rows.append([])
        else:
            self.rows[-1].append(state.row)

    @property
    def work(self):
        return [sum(row["cells"] * (1 + row["rejected"]) for row in rows) for rows in self.rows]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("name", "dim", "tol"),
    [("ball", 1, 0.01), ("shrink", 1, 0.01), ("shrink", 2, 0.11), ("paper", 2, 0.06)],
)
def test_a_wanted_accuracy_is_reached(name, dim, tol):
    result = stvf.solve(stvf.preset(name, box(dim, 9 if name != "paper" else 24)), tol=tol)
    assert tol / 3 < result.error_bound <= tol
    if name == "paper":  # it has no exact solution
        assert result.l2_error is None
    else:
        # The bound measures from 1.06 to 3.2 times the error in these runs.
        assert result.error_bound / 4 < result.l2_error < result.error_bound


def test_a_missed_accuracy_is_tried_again_and_then_reported(tmp_path):
    words = "run -stvf_mesh square:4 -stvf_x0 x*y -stvf_boundary neumann -stvf_tol 0.03"
    words += " -stvf_picture 0 -stvf_frames 1"
    done = command(*words.split(), ranks=2, cwd=tmp_path)
    summary = json.loads((tmp_path / "stvf-out/summary.json").read_text())
    history = np.genfromtxt(tmp_path / "stvf-out/history.csv", delimiter=",", names=True)
    assert (done.returncode, summary["status"]) == (0, "finished")
    assert summary["used"]["passes"] > 1
    assert summary["used"]["eps"] < 2**-5
    assert history["step"].tolist() == list(range(1, len(history) + 1))
    assert f"error bound {history['error_bound'][-1]:.3g}" in done.stdout

    done = command(
        *words.split(), "-stvf_overwrite", "-stvf_max_vertices", 50, ranks=2, cwd=tmp_path
    )
    summary = json.loads((tmp_path / "stvf-out/summary.json").read_text())
    assert (done.returncode, summary["status"]) == (1, "unmet")
    assert f"reached {summary['final']['error_bound']:.3g}, and not -stvf_tol 0.03" in done.stderr


def test_an_accuracy_is_met_though_a_plateau_vanishes_within_one_step():
    """The bump sinks at the speed 2 / 0.25, so it is gone at t = 0.125."""
    problem = stvf.Problem(box(1, 16), x0="abs(x - 0.5) < 0.125", t_end=0.14, exact=0)
    result = stvf.solve(problem, tol=2e-3)
    history = result.history
    assert result.l2_error <= result.error_bound <= 2e-3
    assert history["t"][np.argmax(history["rejected"])] == pytest.approx(0.125, abs=0.005)


def noisy_step(**changes):
    data = {"lam": 200, "g": "x > 0.4", "sigma": "sin(2*pi*x)"}
    return stvf.Problem(box(1, 32), **data | changes)


def test_the_work_goes_to_the_steps_that_count():
    """At λ T = 10, the errors of the first half are damped by a factor of 148."""
    passes = Passes()
    result = stvf.solve(noisy_step(), tol=0.007, monitors=[passes])
    history = result.history
    assert 0.85 * 0.007 < result.error_bound <= 0.007
    assert history["cells"][history["t"] < 0.025].sum() < 0.15 * history["cells"].sum()
    assert sum(passes.work) == result.summary["used"]["cell_steps"] < 2 * passes.work[-1]
    # The bound takes W for unknown inside a step, so each pass ends steps where the pilots did.
    for rows in passes.rows:
        assert {row["t"] for row in rows} <= set(history["t"])


def test_the_tolerance_holds_at_the_chosen_times_too():
    times = [0.012, 0.03]
    history = stvf.solve(noisy_step(), tol=0.01, times=times).history
    counts = np.isin(history["t"], [*times, 0.05])
    assert counts.sum() == 3
    assert history["error_bound"][counts].max() <= 0.01 < history["error_bound"].max()


def test_a_long_run_costs_little_more_than_its_end():
    short, long = (stvf.solve(noisy_step(t_end=t), tol=0.012).summary["used"] for t in (0.05, 50))
    assert long["cell_steps"] < 6 * short["cell_steps"]


def test_the_pull_is_integrated_exactly():
    """X is constant, and relaxes to g. An implicit Euler step would leave an error of 0.02."""
    problem = stvf.Problem(box(1, 4), lam=50, g=1, boundary="neumann")
    result = stvf.solve(problem, tol=1e-6, adapt="space", dt=0.01)
    assert result.solution.values == pytest.approx(1 - np.exp(-2.5), abs=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("limit", [{"max_vertices": 1200}, {"effort": 1e-6}])
def test_a_hopeless_request_is_refused_at_once_and_the_offer_is_good(limit):
    problem = noisy_step() if "effort" in limit else stvf.preset("ball", box(2, 8))
    passes = Passes()
    with pytest.raises(stvf.IncompleteError, match=f"raise -stvf_{next(iter(limit))}") as refusal:
        stvf.solve(problem, tol=1e-5, monitors=[passes], **limit)
    assert len(passes.rows) <= 2
    offer = float(re.findall(r"-stvf_tol (\S+) in about", str(refusal.value))[-1])
    assert offer / 2 < stvf.solve(problem, tol=offer, **limit).error_bound <= offer


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"adapt": "time"}, "-stvf_mesh"),
        ({"adapt": "space", "dt": 0.025}, "-stvf_dt "),
        ({"dt_min": 0.01}, "-stvf_dt_min"),
    ],
)
def test_what_cannot_adapt_is_named(options, remedy):
    problem = stvf.Problem(box(1, 64), x0="sin(pi*x)", t_end=0.1)
    with pytest.raises(stvf.IncompleteError, match=remedy):
        stvf.solve(problem, tol=3e-3, **options)


@pytest.mark.parallel
def test_a_stopped_pass_resumes_to_the_last_bit(shared_path):
    whole = stvf.solve(noisy_step(), tol=0.01)
    steps = len(whole.history["t"])
    how = {"picture": False, "frames": 0, "checkpoint_every": steps - 9}
    with pytest.raises(stvf.SolverError):
        stvf.solve(noisy_step(), tol=0.01, output=shared_path, monitors=[stop_at(steps - 3)], **how)
    resumed = stvf.resume(shared_path)
    np.testing.assert_equal(resumed.history, whole.history)
    assert resumed.summary["used"] == whole.summary["used"]


def stop_at(step):
    def monitor(state):
        if state.step == step:
            raise stvf.SolverError("stopped")

    return monitor


BOX = "abs(x - 0.5) < 0.2"


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ({"x0": 0}, {"tol": 0.05}),
        ({"x0": 1, "boundary": "neumann"}, {"tol": 1e-300}),
        ({"x0": BOX, "sigma": "230*X", "t_end": 0.1}, {"tol": 0.05}),
        ({"x0": BOX}, {"tol": 1e300}),
        ({"x0": BOX}, {"tol": 0.04, "tol_data": 0.1}),
    ],
)
def test_easy_requests_at_the_edges_are_met(data, options):
    assert stvf.solve(stvf.Problem(box(1, 8), **data), **options).error_bound <= options["tol"]


@pytest.mark.parametrize("adapt", ["both", "none"])
def test_an_absurd_request_gets_a_plain_refusal(adapt):
    with pytest.raises(stvf.IncompleteError) as refusal:
        stvf.solve(stvf.Problem(box(1, 8), x0=BOX), tol=1e-300, adapt=adapt)
    assert not re.search(r"\b(inf|nan)\b", str(refusal.value))


def test_an_extended_path_says_why_it_misses(tmp_path):
    problem = stvf.Problem(box(1, 16), x0="sin(pi*x)", t_end=0.01)
    stvf.solve(problem, tol=2e-3, output=tmp_path, picture=False)
    with pytest.raises(stvf.IncompleteError, match="no further pass"):
        stvf.resume(tmp_path, t_end=0.1)
