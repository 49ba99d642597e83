"""A resumed ensemble ends as one that ran through."""

import pytest
from helpers import box
from stopping import COMM, QUIET, assert_equal, stop_at

import stvf_petsc as stvf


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


def test_a_signal_before_the_first_sample_leaves_old_results(halfway):
    with pytest.raises(stvf.StvfError, match="before its first sample"):
        stvf.ensemble(stvf.preset("ball"), output=halfway[0], overwrite=True, monitors=stop_at(0))
    assert_equal(stvf.resume(halfway[0]), halfway[1])
