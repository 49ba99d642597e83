"""There is one closing advice, and following it lowers the bound."""

import json
import re

import pytest
from helpers import box, command, unstructured
from soak_defaults import follow_advice

import stvf_petsc as stvf

WAVE = {"x0": "sin(pi*x)", "t_end": 0.1}
JUMP = {"x0": "abs(x - 0.5) < 0.2371", "eps": 1e-3}
ON_THE_MACRO_MESH = {"effort": 0.1, "noise_mesh": "macro"}


@pytest.mark.filterwarnings("ignore::stvf_petsc.StvfWarning")
@pytest.mark.parametrize(
    ("data", "cells", "options", "lever"),
    [
        (JUMP, 16, {}, "stvf_tol_space"),
        (WAVE | {"eps": 1e-4}, 4, {}, "stvf_tol_space"),
        (JUMP, 16, {"adapt": "none", "dt": 1e-3}, "stvf_mesh"),
        (JUMP, None, {"adapt": "none", "dt": 1e-3}, "stvf_adapt"),
        (JUMP, 16, {"tol_space": 0.5}, "stvf_marking"),
        (JUMP, 16, {"marking": "gap", "tol_space": 0.1}, "stvf_tol_space"),
        (JUMP, 16, {"max_depth": 1}, "stvf_max_depth"),
        (JUMP, 16, {"tol": 0.05}, "stvf_tol"),
        (WAVE | {"eps": 1e-4, "t_end": 0.01}, 200, {}, "stvf_tol_space"),
        (WAVE | {"eps": 1}, 64, {}, "stvf_eps"),
        (WAVE | {"eps": 1e-3}, 400, {"adapt": "none", "dt": 0.05}, "stvf_dt"),
        (WAVE | {"eps": 1e-3}, 400, {"adapt": "time", "tol_time": 3}, "stvf_tol_time"),
        ({"sigma": "sin(9*x)", "boundary": "neumann"}, 4, ON_THE_MACRO_MESH, "stvf_noise_mesh"),
        ({"sigma": "x", "eps": 1e-3, "boundary": "neumann"}, 4, {"effort": 0.1}, "stvf_effort"),
    ],
)
def test_each_lever_lowers_the_bound(data, cells, options, lever):
    problem = stvf.Problem(unstructured(1) if cells is None else box(1, cells), **data)
    given = {f"stvf_{name}": value for name, value in options.items()} | {"stvf_bound": True}
    result = stvf.solve(problem, options=given)
    assert f"-{lever} " in result.advice
    again = follow_advice(problem, result, seed=0, options=given)
    assert again.result.error_bound < 0.93 * result.error_bound
    assert again.cell_steps < 12 * result.history["cells"].sum()


@pytest.mark.parametrize("words", [["run"], ["ensemble", "-stvf_samples", 2]])
def test_a_command_ends_with_one_advice_that_can_be_typed(words, tmp_path):
    def bound_and_output(*more):
        job = "-stvf_problem ball -stvf_mesh interval:8 -stvf_picture 0 -stvf_overwrite"
        done = command(*words, *job.split(), *more, cwd=tmp_path)
        summary = json.loads((tmp_path / "stvf-out/summary.json").read_text())
        if "final" in summary:
            return summary["final"]["error_bound"], done.stdout
        assert "leave out the bias" in done.stdout
        return summary["expectations"]["error_bound"]["mean"], done.stdout

    bound, output = bound_and_output()
    *earlier, last = output.splitlines()
    assert "-stvf_" not in "".join(earlier)
    advice = re.fullmatch(r"The largest share of the bound is \w+\. To lower it, give (.*)", last)
    assert bound_and_output(*advice[1].split())[0] < 0.93 * bound


def test_without_a_bound_the_advice_comes_from_the_estimate():
    problem = stvf.Problem(box(1, 8), **JUMP)
    result = stvf.solve(problem, adapt="none")
    assert result.advice.startswith(
        f"The largest term of the estimate is {result.estimate.dominant}"
    )
    again = follow_advice(problem, result, seed=0, options={"stvf_adapt": "none"})
    assert again.result.estimate.total < result.estimate.total
