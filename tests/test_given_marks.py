"""Marks that a monitor hands over."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import box
from mpi4py import MPI
from petsc4py import PETSc

import stvf_petsc as stvf

pytestmark = pytest.mark.parallel

WORLD = MPI.COMM_WORLD
DETERMINE, KEEP, REFINE, COARSEN = -1, 0, 1, 2


def centres(state):
    return state.points[state.cells].mean(axis=1)


def run(monitors, *, steps=4, **how):
    problem = stvf.Problem(box(2, 2), x0="x", boundary="neumann", t_end=steps * 1e-3)
    return stvf.solve(problem, monitors=monitors, **{"adapt": "space", "dt": 1e-3} | how)


def as_array(state, flags):
    state.mark(flags)


def as_label(state, flags, dm=None):
    dm = dm or state.dm
    dm.createLabel("adapt")
    label = dm.getLabel("adapt")
    label.setDefaultValue(KEEP)
    for cell in np.flatnonzero(flags != KEEP):
        label.setValue(cell, flags[cell])
    state.mark(label)
    label.destroy()
    dm.removeLabel("adapt")


def as_label_of_a_copy(state, flags):
    dm, vec = state.to_plex()
    as_label(state, flags, dm)
    vec.destroy()
    dm.destroy()


@pytest.mark.parametrize("hand_over", [as_array, as_label, as_label_of_a_copy])
@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
def test_each_mark_is_followed_before_the_next_step(adaptor, hand_over):
    def monitor(state):
        flags = np.full(
            len(state.cells), [REFINE, REFINE, KEEP, COARSEN, COARSEN, KEEP][state.step]
        )
        if state.step == 4:
            flags[centres(state)[:, 0] > 0.5] = KEEP
        hand_over(state, flags)

    cells = run([monitor], steps=5, adaptor=adaptor).history["cells"].tolist()
    # Of the 16 pairs, the 8 on the right stay, and so do the 2 that share a midpoint with them.
    assert cells == [32, 64, 64, 32, 26]


def test_cells_without_a_mark_fare_as_they_would_have():
    problem = stvf.Problem(box(2, 2), lam=200, g="x + y < 0.7", t_end=0.01)
    how = {"adapt": "space", "dt": 1e-3, "tol_space": 0.15, "marking": "gap"}
    alone = stvf.solve(problem, **how).history
    assert len(set(alone["cells"])) > 1
    monitors = [lambda state: state.mark(np.zeros(len(state.cells), bool))]
    marked = stvf.solve(problem, monitors=monitors, **how).history
    assert marked["cells"].tolist() == alone["cells"].tolist()


def test_later_marks_beat_earlier_ones_unless_they_leave_it_open():
    monitors = [
        lambda state: state.mark(np.full(len(state.cells), REFINE)),
        lambda state: state.mark(np.where(centres(state)[:, 0] < 0.25, DETERMINE, KEEP)),
    ]
    assert run(monitors, steps=1).history["cells"].tolist() == [18]


def test_the_limits_hold():
    def monitor(state):
        state.mark(np.ones(len(state.cells), bool))

    with pytest.warns(match="depth limit") if WORLD.rank == 0 else nullcontext():
        assert run([monitor], max_depth=2).history["cells"].tolist() == [32, 64, 64, 64]


@pytest.mark.parametrize("adaptor", ["bisect", "plex"])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_bound_holds_under_random_marks(dim, adaptor):
    generator = np.random.default_rng(WORLD.rank)
    ratios = []

    def monitor(state):
        shares = [0.05, 0.05, 0.9 if state.step % 3 == 0 else 0, 0.9 if state.step % 3 else 0]
        state.mark(generator.choice([DETERMINE, KEEP, REFINE, COARSEN], len(state.cells), p=shares))
        if state.step:
            ratios.append(state.distance(problem.exact) / state.row["error_bound"])

    problem = stvf.preset("ball", box(dim, 4), t_end=0.006)
    how = {"adapt": "space", "dt": 1e-3, "tol_space": 0.3, "marking": "gap", "adaptor": adaptor}
    history = stvf.solve(problem, monitors=[monitor], **how).history
    assert history["eta_coarsen"].max() > 0
    assert max(ratios) <= 1


def label_of_a_vertex(state):
    label = PETSc.DMLabel().create("adapt", comm=PETSc.COMM_SELF)
    label.setValue(len(state.cells), REFINE)
    return label


@pytest.mark.parametrize(
    ("marks", "message"),
    [
        (lambda state: [0] * 99, "shape .99,., but rank"),
        (lambda state: np.full(len(state.cells), 7), "the mark 7. Give -1"),
        (lambda state: np.full(len(state.cells), np.nan), "the mark nan"),
        (lambda state: "adapt", "not this str"),
        (lambda state: [[0], []], "not this list"),
        (lambda state: PETSc.DMLabel(), "never created"),
        (label_of_a_vertex, "which is not a cell"),
    ],
)
def test_bad_marks_on_one_rank_are_refused_on_all(marks, message):
    def monitor(state):
        is_last = WORLD.rank == WORLD.size - 1
        state.mark(marks(state) if is_last else np.zeros(len(state.cells)))
        pytest.fail("the marks were taken")

    with pytest.raises(stvf.InputError, match=message):
        run([monitor])


def test_marks_that_could_not_act_are_refused():
    for adapt in "none", "time":
        with pytest.raises(stvf.InputError, match="Use -stvf_adapt space or both"):
            run([lambda state: state.mark(np.zeros(len(state.cells)))], adapt=adapt)
    states = []
    run([states.append], steps=1)
    with pytest.raises(stvf.InputError, match="has left this state"):
        states[0].mark(np.zeros(len(states[0].cells)))
