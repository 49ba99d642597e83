"""PETSc's options for SNES and KSP do what a user of PETSc expects."""

import os
import re

import numpy as np
import pytest
from helpers import TIGHT, box, command
from mpi4py import MPI
from petsc4py import PETSc

import stvf_petsc as stvf
from stvf_petsc.core.parallel import total
from stvf_petsc.solver.snes import SnesIteration


def solve(options, *, dim=2, cells=40, **keywords):
    problem = stvf.preset("paper", box(dim, cells), t_end=0.004)
    return stvf.solve(problem, adapt="none", dt=0.002, options=options, **keywords)


def run(options, *, cwd, ranks=1):
    words = "run -stvf_problem paper -stvf_picture 0 -stvf_progress 0 -stvf_t_end 0.002"
    done = command(*words.split(), *options.split(), ranks=ranks, cwd=cwd)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "cells"), [(1, 100), (2, 8), (2, 40), (3, 8)])
@pytest.mark.parametrize(
    "diagnostic", ["ksp_monitor", "ksp_monitor_true_residual", "ksp_converged_reason"]
)
def test_a_diagnostic_changes_no_iteration(diagnostic, dim, cells):
    plain = solve({}, dim=dim, cells=cells)
    watched = solve({diagnostic: f":{os.devnull}"}, dim=dim, cells=cells)
    assert watched.history["linear_its"].tolist() == plain.history["linear_its"].tolist()
    assert watched.solution.values == pytest.approx(plain.solution.values, abs=1e-10)


def test_an_unread_matrix_option_changes_no_iteration():
    with pytest.warns(stvf.StvfWarning, match="mat_mumps_icntl_14"):
        other = solve({"mat_mumps_icntl_14": 50})
    assert other.history["linear_its"].tolist() == solve({}).history["linear_its"].tolist()


@pytest.mark.parallel
@pytest.mark.parametrize("rtol", [1e-2, 1e-7])
def test_a_converged_solve_meets_the_tolerance(rtol, monkeypatch):
    """The norm is taken anew, from PETSc's matrix and the solution."""
    falls = []

    def measure(ksp, iteration, reported_norm):
        residual = ksp.buildResidual()
        preconditioned = residual.duplicate()
        ksp.getPC().apply(residual, preconditioned)
        norm = np.sqrt(residual.dot(preconditioned))
        assert reported_norm == pytest.approx(norm, rel=1e-4)
        if iteration == 0:
            falls.append([])
        falls[-1].append(norm)

    usual_attach = SnesIteration.attach

    def attach_and_watch(iteration, *arguments):
        usual_attach(iteration, *arguments)
        iteration.snes.getKSP().setMonitor(measure)

    compiled = solve({"ksp_rtol": rtol})
    monkeypatch.setattr(SnesIteration, "attach", attach_and_watch)
    watched = solve({"ksp_rtol": rtol, "ksp_type": "cg", "ksp_norm_type": "natural"})
    assert len(falls) == watched.history["nonlinear_its"].sum()
    assert all(norms[-1] <= rtol * norms[0] < norms[-2] for norms in falls)
    assert compiled.history["linear_its"].tolist() == watched.history["linear_its"].tolist()


@pytest.mark.parametrize("ranks", [1, 2])
def test_files_of_monitors_outlast_changes_of_mesh(ranks, tmp_path):
    options = "-stvf_mesh square:8 -stvf_output out -ksp_monitor :ksp.txt -snes_monitor :snes.txt"
    run(f"{options} -ksp_view :views.txt", cwd=tmp_path, ranks=ranks)
    assert len(set(stvf.load(tmp_path / "out").history["cells"])) > 1
    newton = re.findall(r"^ +(\d+) SNES", (tmp_path / "snes.txt").read_text(), re.MULTILINE)
    solves = len(newton) - newton.count("0")
    assert len(re.findall(r" 0 KSP", (tmp_path / "ksp.txt").read_text())) == solves
    assert (tmp_path / "views.txt").read_text().count("KSP Object") == solves


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"pc_type": "asm", "pc_asm_local_blocks": 8}, "gmres"),
        ({"pc_type": "asm", "pc_asm_local_blocks": 8, "pc_asm_type": "basic"}, "cg"),
        ({"pc_type": "sor", "pc_sor_forward": None}, "gmres"),
        ({"pc_type": "bjacobi", "sub_ksp_type": "cg", "sub_ksp_rtol": 0.1}, "fgmres"),
        ({"pc_type": "python", "pc_python_type": "stvf_petsc.Multigrid"}, "cg"),
        ({"ksp_type": "bcgs"}, "bcgs"),
        ({"ksp_type": "minres"}, "minres"),
    ],
)
def test_a_preconditioner_gets_a_method_that_suits_it(options, method, tmp_path):
    view = tmp_path / "view.txt"
    result = solve(TIGHT | options | {"ksp_view": f":{view}"}, cells=16)
    assert re.search(r"type: (\w+)", view.read_text())[1] == method
    expected = solve(TIGHT, cells=16).solution.values
    assert result.solution.values == pytest.approx(expected, abs=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize(("dim", "cells"), [(1, 200), (2, 16)])
@pytest.mark.parametrize(
    "options",
    [{"snes_mf_operator": None}, {"snes_linesearch_type": "bt"}, {"snes_linesearch_damping": 0.5}],
    ids=str,
)
def test_short_updates_are_not_taken_for_convergence(options, dim, cells):
    energy = solve(options, dim=dim, cells=cells).history["energy"]
    assert energy == pytest.approx(solve(TIGHT, dim=dim, cells=cells).history["energy"], rel=5e-3)


def test_the_residuals_are_limited():
    with pytest.raises(stvf.SolverError, match="DIVERGED_FUNCTION_COUNT"):
        solve({"snes_max_funcs": 1}, cells=8)
    assert solve({"snes_max_funcs": 100}, cells=8).history["nonlinear_its"].max() < 100


def test_other_jacobians_are_refused_or_named():
    with pytest.raises(stvf.InputError, match="Use -snes_mf_operator"):
        solve({"snes_mf": None}, cells=8)
    expected = solve({}, cells=8).solution.values
    for options in {"snes_lag_jacobian": 2}, {"snes_fd": None}:
        with pytest.warns(stvf.StvfWarning, match="has no effect on the Jacobian"):
            assert solve(options, cells=8).solution.values == pytest.approx(expected, abs=1e-10)


def laplacian(side):
    """The five-point stencil on all ranks, with zeros around the square."""
    matrix = PETSc.Mat().createAIJ((side**2, side**2), nnz=5)
    for row in range(*matrix.getOwnershipRange()):
        matrix[row, row] = 4
        for neighbour in row - side, row + side:
            if 0 <= neighbour < side**2:
                matrix[row, neighbour] = -1
        for neighbour in row - 1, row + 1:
            if neighbour // side == row // side:
                matrix[row, neighbour] = -1
    matrix.assemble()
    return matrix


@pytest.mark.parallel
def test_the_multigrid_preconditions_a_matrix_of_the_users():
    matrix = laplacian(100)
    exact, right_side = matrix.createVecs()
    exact.setArray(np.random.default_rng(MPI.COMM_WORLD.rank).random(exact.local_size))
    matrix.mult(exact, right_side)
    solution = exact.duplicate()
    iterations = {}
    for kind in "python", "bjacobi":
        ksp = PETSc.KSP().create()
        ksp.setType("cg")
        ksp.setTolerances(rtol=1e-10)
        ksp.setOperators(matrix)
        ksp.getPC().setType(kind)
        if kind == "python":
            ksp.getPC().setPythonContext(stvf.Multigrid())
        ksp.solve(right_side, solution)
        iterations[kind] = ksp.getIterationNumber()
        ksp.destroy()
        (square,) = total(MPI.COMM_WORLD, np.sum((solution.array_r - exact.array_r) ** 2))
        assert square < 1e-10
    for each in matrix, exact, right_side, solution:
        each.destroy()
    assert iterations["python"] < iterations["bjacobi"] / 2
