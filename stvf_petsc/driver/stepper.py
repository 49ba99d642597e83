"""One path of the flow, step by step."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..control.marking import UNMARKED, optimal_excess
from ..errors import SolverError
from ..estimate.bound import Bound
from ..estimate.noise import noise_indicators
from ..estimate.theorem import first_sums, next_sums
from ..events import event
from ..fem.fields import Instant
from ..fem.fit import Fit
from ..fem.transfer import OldSolution, Remainder
from ..mesh.leaves import Leaves
from ..noise.brownian import BrownianPath
from ..parallel import total
from .attempt import Attempt, Forcing, Start
from .flow import Flow
from .plan import Plan
from .remesh import Remesher
from .stage import Stage
from .state import Carried, Ledger, Snapshot, State
from .steering import Steering


class Stepper:
    """Every call is collective. Destroy it after use."""

    def __init__(
        self, flow: Flow, plan: Plan, sample: int, path: BrownianPath, notify: Callable[[str], None]
    ) -> None:
        self._flow, self._plan, self._sample, self._path = flow, plan, sample, path
        self._problem, self._settings = flow.problem, flow.settings
        self._remesher = Remesher(flow.macro.dim, flow.settings, notify)
        self._steering = Steering(plan, flow.settings)
        self._stage: Stage | None = None
        self._notify = notify
        self._failure: str | None = None  # of the first solve that failed

    @property
    def limited(self) -> bool:
        """Whether a limit on the mesh has held the refinement back."""
        return self._remesher.limited

    def destroy(self) -> None:
        if self._stage is not None:
            self._flow.solver.detach()
            self._stage.destroy()
        self._stage = None

    def first(self) -> State:
        """The initial value, on the macro mesh or on one that resolves the data."""
        fit, g_fit = self._flow.fits()
        stage = self._stage_on(self._flow.macro, g_fit)
        carried, errors = self._initial(stage, fit)
        while (excess := self._data_excess(stage, errors)) is not None:
            balanced = self._remesher.balanced(carried.marked_by(excess))
            if (finer := self._remesher.refined(balanced)) is balanced:
                break
            stage = self._stage_on(finer.leaves, finer.g_fit)
            with event("Data"):
                fit = Fit.of(self._problem.data.x0, stage.leaves)
            carried, errors = self._initial(stage, fit)
        if not (self._plan.bound or self._settings.adapts_space):
            stage.g_fit, carried = None, replace(carried, g_fit=None)  # no step needs its memory
        error = total(stage.leaves.comm, errors.sum())[0]
        bound = Bound.initial(error**0.5) if self._plan.bound else None
        names = ["eta_space_1", "eta_space_2"] + ["gap"] * bool(bound)
        return State(
            *(0, 0.0, self._problem.t_end, {}, stage.g, stage.xi),
            cell_values=dict.fromkeys(names, np.zeros(len(errors))),
            w=self._path(0.0),
            dm=stage.space.dm,
            carried=carried,
            ledger=Ledger(self._steering.control.dt, (), np.zeros(2), first_sums(error), bound),
        )

    def snapshot(self, state: State) -> Snapshot:
        flow, remesher = self._flow, self._remesher
        memory = {
            **{"limited": remesher.limited, "adaptor": [*remesher.adaptor.memory]},
            "noise_norms": flow.noise_norms.constant,
        }
        return Snapshot(
            state.carried, state.ledger, state.g, state.cell_values, memory, flow.solver.memory()
        )

    def restored(self, snapshot: Snapshot, row: dict[str, float]) -> State:
        """The state of a snapshot, whose line in the history is `row`."""
        carried, ledger, g, cell_values, memory, solver = snapshot
        stage = self._stage_on(carried.leaves, carried.g_fit)
        # Found anew, these could differ in their last bits.
        stage.g, stage.g_error, stage.g_fit = g, row["eta_data"], carried.g_fit
        self._flow.noise_norms.constant = memory["noise_norms"]
        self._remesher.limited, self._remesher.adaptor.memory = memory["limited"], memory["adaptor"]
        self._flow.solver.recall(stage.space, solver)
        return State(
            *(int(row["step"]), row["t"], self._problem.t_end, row, g, stage.xi, cell_values),
            *(self._path(row["t"]), stage.space.dm, carried, ledger),
        )

    def advance(self, state: State) -> State:
        """Adapt the mesh and take a step. A step that is repeated meets the same path."""
        if state.step >= self._settings.max_steps:
            raise SolverError(
                f"{state.step} steps reached only t = {state.t:g}. "
                "Raise -stvf_max_steps, or the tolerance or -stvf_dt"
            )
        fine, steering = state.carried, self._steering
        if self._settings.adapts_space:
            fine = self._remesher.refined(self._remesher.balanced(fine))
            veto = partial(steering.veto, state.ledger.wish)
            start = self._start(*self._remesher.coarsened(fine, veto))
        else:
            start = self._start(fine, None)
        forcing = self._forcing(fine, state)
        wish, seen, rejected, summed = state.ledger.wish, state.ledger.seen, 0, math.inf
        while True:
            t, tau = steering.control.end_of_step(state.t, wish, *seen[:1])
            attempt = Attempt(self._flow, self._plan, state, start, forcing, t, tau)
            if steering.too_long(attempt):
                wish, seen = steering.halved(state.t, attempt), (t, *seen)
                self._failure = self._failure or attempt.solved.failure
            elif (found := steering.too_coarse(attempt, summed)) is None:
                break
            elif start.old.remainder is None:
                marked, summed = fine.marked_by(steering.excess(attempt)), found
                if (fine := self._remesher.refined(marked)) is marked:
                    break  # a limit binds, and the user has been told
                start = self._start(fine, None)
            else:
                start = self._start(fine, None)  # without the coarsening
            rejected += 1
        if self._failure:
            self._notify(f"a solve failed ({self._failure}). Such steps are halved and repeated")
        return self._accepted(state, attempt, wish, seen, rejected)

    def _stage_on(self, leaves: Leaves, known: Fit | None) -> Stage:
        if self._stage is None or self._stage.leaves is not leaves:
            self.destroy()
            self._stage = Stage(self._problem, self._settings, self._sample, leaves, known)
        return self._stage

    @event("Data")
    def _initial(self, stage: Stage, fit: Fit) -> tuple[Carried, np.ndarray]:
        """The initial value, and its squared error on each cell."""
        leaves, x = stage.leaves, stage.discretise(self._problem.data.x0, fit)
        x[leaves.fixed] = 0
        flux = leaves.kernels.Flux(leaves.geometry, x, self._plan.eps)
        carried = Carried(
            *(leaves, x, np.zeros_like(x), flux.slopes * flux.weights[:, None]),
            excess=np.full(len(leaves.cells), UNMARKED),
            noise_sum=np.zeros(len(leaves.partition.points)),
            g_fit=stage.g_fit,
        )
        return carried, fit.square_errors(leaves, x)

    def _data_excess(self, stage: Stage, errors: np.ndarray) -> np.ndarray | None:
        """The cells' data errors against an equal share of the tolerance, or None if it is met."""
        tolerance = self._plan.tol_initial
        if self._settings.tol_data:
            tolerance, errors = self._settings.tol_data, errors + stage.g_errors()
        elif tolerance is not None:
            tolerance *= self._plan.slack(stage.leaves.totals[0])
        if tolerance is None or total(stage.leaves.comm, errors.sum())[0] <= tolerance**2:
            return None
        return optimal_excess(errors, stage.leaves.comm, tolerance)

    @event("Noise")
    def _forcing(self, carried: Carried, state: State) -> Forcing:
        now = Instant(carried.leaves, carried.x, state.t, state.w)
        sigma = self._flow.amplitudes.discrete(now)
        return Forcing(self._path, sigma, self._flow.noise_norms.at_start(now, sigma))

    def _start(self, carried: Carried, remainder: Remainder | None) -> Start:
        stage = self._stage_on(carried.leaves, carried.g_fit)
        return Start(stage, carried, OldSolution(stage.space, carried.x, remainder))

    def _accepted(
        self, state: State, attempt: Attempt, wish: float, seen: tuple[float, ...], rejected: int
    ) -> State:
        (stage, before, _), solved, found = attempt.start, attempt.solved, attempt.found
        noise, past = noise_indicators(
            state.ledger.noise_past, attempt.tau, attempt.forcing.norms, attempt.noise_integrals
        )
        bound = attempt.bound
        row = {
            "step": state.step + 1,
            "t": attempt.t,
            "dt": attempt.tau,
            "vertices": stage.leaves.totals[0],
            "cells": stage.leaves.totals[1],
            "nonlinear_its": solved.nonlinear_its,
            "linear_its": solved.linear_its,
            "rejected": rejected,
            **found.totals,
            **noise,
            "eta_data": stage.g_error,
            **(bound.columns() if bound else {}),
        }
        cell_values = {"eta_space_1": found.residuals, "eta_space_2": found.jumps}
        carried = replace(
            before,
            x=solved.x,
            rate=attempt.drift * (1 / attempt.tau),
            dual=solved.dual,
            excess=self._steering.excess(attempt),
            noise_sum=before.noise_sum + attempt.increment,
            g_fit=stage.g_fit,
            bound_fields=attempt.gap.fields if bound else None,
        )
        ledger = Ledger(
            self._steering.next_wish(wish, attempt),
            tuple(t for t in seen if t > attempt.t),
            *(past, next_sums(state.ledger.sums, row), bound),
        )
        return State(
            *(state.step + 1, attempt.t, state.t_end, row, stage.g, stage.xi),
            cell_values=cell_values | ({"gap": attempt.gap_cells} if bound else {}),
            w=attempt.w,
            dm=stage.space.dm,
            carried=carried,
            ledger=ledger,
        )
