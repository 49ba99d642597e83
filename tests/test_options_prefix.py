"""With a prefix, the library reads its own part of PETSc's options database and no other."""

import numpy as np
import pytest
from helpers import box
from petsc4py import PETSc

import stvf_petsc as stvf
from stvf_petsc.core import petsc
from stvf_petsc.core.options.database import temporary_options

# Each of these would ruin a solve, or be refused.
OF_THE_HOST = {"snes_type": "ngmres", "snes_max_it": 0, "ksp_max_it": 0, "stvf_dt": "none"}


@pytest.fixture
def problem():
    return stvf.preset("paper", box(2, 8), t_end=0.004)


@pytest.mark.parallel
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_a_path_reads_the_options_with_its_prefix(problem, adaptor):
    own = {"stvf_dt": 0.002, "stvf_adapt": "space", "stvf_adaptor": adaptor, "pc_type": "jacobi"}
    expected = stvf.solve(problem, options=own)
    with temporary_options(OF_THE_HOST | {f"flow_{name}": value for name, value in own.items()}):
        before = petsc.all_options()
        result = stvf.solve(problem, options_prefix="flow_")
        assert petsc.all_options() == before
    assert np.array_equal(result.solution.values, expected.solution.values)
    assert result.summary["petsc_options"] == {"pc_type": "jacobi"}


def test_a_monitor_sees_the_hosts_options_unchanged(problem):
    seen = set()

    def make_a_solver(state):
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setFromOptions()
        seen.add(ksp.getPC().getType())
        ksp.destroy()

    with temporary_options({"pc_type": "sor"}):
        options = {"pc_type": "jacobi"}
        stvf.solve(problem, options=options, options_prefix="flow", monitors=[make_a_solver])
    assert seen == {"sor"}


def test_the_other_functions_take_a_prefix(problem, tmp_path):
    picture = np.random.default_rng(0).random((6, 5))
    denoised = stvf.denoise(picture, 0.2)
    own = {"a_stvf_mesh": "interval:7", "a_stvf_x0": "x", "b_stvf_samples": 3}
    with temporary_options(OF_THE_HOST | own | {"c_stvf_weight": 0.2, "d_stvf_t_end": 0.006}):
        assert len(stvf.problem_from_options(options_prefix="a_").mesh.cells) == 7
        assert stvf.ensemble(problem, adapt="none", options_prefix="b_").samples == 3
        assert np.array_equal(stvf.denoise(picture, options_prefix="c_"), denoised)
        stvf.solve(problem, output=tmp_path / "job", picture=False, options_prefix="e_")
        assert stvf.resume(tmp_path / "job", options_prefix="d_").history["t"][-1] == 0.006


def test_a_bad_prefix_is_refused(problem):
    with pytest.raises(stvf.InputError, match="cannot be an options prefix"):
        stvf.solve(problem, options_prefix="-flow ")
