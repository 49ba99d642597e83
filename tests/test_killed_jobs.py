"""Commands that get a signal from outside, and are resumed."""

import os
import signal

import killing
import pytest
from helpers import box, command
from stopping import QUIET

import stvf_petsc as stvf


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
