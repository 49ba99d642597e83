"""One path of the flow, step by step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..control.marking import MARKINGS, REFINE_ABOVE
from ..control.steps import SHRINK, StepControl
from ..errors import InputError, SolverError
from ..estimate.indicators import Indicators, Jumps, measure
from ..estimate.noise import noise_indicators
from ..events import event
from ..fem.space import Space
from ..fem.transfer import OldSolution, Remainder
from ..mesh.leaves import Change, Leaves
from ..noise.amplitudes import Instant
from ..noise.brownian import BrownianPath
from ..parallel import total
from ..solver.step import Solved
from . import data
from .flow import Flow
from .remesh import UNMARKED, Remesher
from .state import Carried, State


class _Stage(NamedTuple):
    """All that depends on the mesh alone."""

    space: Space
    g: np.ndarray
    jumps: Jumps


class _Start(NamedTuple):
    """The last state on the mesh of this step."""

    stage: _Stage
    carried: Carried
    old: OldSolution


@dataclass(frozen=True)
class _Attempt:
    """A solve from a start."""

    start: _Start
    t: float
    tau: float
    w: np.ndarray
    increment: np.ndarray  # N at the macro vertices
    drift: np.ndarray
    solved: Solved
    indicators: Indicators | None  # None if the solve failed


class Stepper:
    """Every call is collective."""

    def __init__(
        self, flow: Flow, sample: int, path: BrownianPath, notify: Callable[[str], None]
    ) -> None:
        self.flow, self.sample, self.path = flow, sample, path
        self.problem, self.settings = flow.problem, flow.settings
        self._notify, self._marking = notify, MARKINGS[self.settings.marking]
        self._remesher = Remesher(self.problem.mesh.dim, self.settings, notify)
        self._stage: _Stage | None = None
        t_end, settings = self.problem.t_end, self.settings
        if path.modes != self.problem.data.sigma.count or path.end < t_end:
            raise InputError(
                f"the path has {path.modes} modes up to t = {path.end:g}, but the problem has "
                f"{self.problem.data.sigma.count} up to {t_end:g}. Give a path that covers it"
            )
        longest = settings.dt_max or np.inf
        dt = min(settings.dt or t_end / (5000 if settings.adapts_time else 100), longest)
        stops = sorted({t for t in settings.times if t < t_end} | {t_end})
        tolerance = settings.tol_time if settings.adapts_time else None
        self._control = StepControl(dt, stops, tolerance, longest)
        self._floor = settings.dt_min or min(1e-10 * t_end, dt)

    def destroy(self) -> None:
        if self._stage is not None:
            self._stage.space.destroy()
        self._stage = None

    def first(self) -> State:
        """The initial value, on the macro mesh or on one that resolves the data."""
        carried = self._initial(self.flow.macro)
        while self.settings.tol_data and (excess := self._data_excess(carried)) is not None:
            balanced = self._remesher.balanced(carried.marked_by(excess))
            if (finer := self._remesher.refined(balanced)) is balanced:
                break
            carried = self._initial(finer.leaves)
        stage, zeros = self._stage_on(carried.leaves), np.zeros(len(carried.leaves.cells))
        return State(
            *(0, 0.0, self.problem.t_end, {}, stage.g),
            cell_values={"eta_space_1": zeros, "eta_space_2": zeros},
            w=self.path(0.0),
            dm=stage.space.dm,
            carried=carried,
            wish=self._control.dt,
            noise_past=np.zeros(2),
        )

    def advance(self, state: State) -> State:
        """Adapt the mesh and take a step. A step that is repeated meets the same path."""
        if state.step == self.settings.max_steps:
            raise SolverError(
                f"{state.step} steps reached only t = {state.t:g}. "
                "Raise -stvf_max_steps, or -stvf_tol_time or -stvf_dt"
            )
        fine, coarsening = state.carried, None
        if self.settings.adapts_space:
            fine = self._remesher.refined(self._remesher.balanced(fine))
            coarsening = self._remesher.coarsening(fine)
        with event("Noise"):
            now = Instant(fine.leaves, fine.x, state.t, state.w)
            sigma = self.flow.amplitudes.discrete(now)
            norms = self.flow.noise_norms.at_start(now, sigma)
        start, wish, rejected = self._start(fine, coarsening), state.wish, 0
        while True:
            attempt = self._attempt(state, start, sigma, wish)
            if (found := attempt.indicators) is None:
                wish = self._halved(state, attempt.tau, attempt.solved.failure)
            elif not self.settings.strict:
                break
            elif self._too_long(found.steering_time):
                wish = self._halved(state, attempt.tau, None)
            elif not (self._too_coarse(found) or self._too_long(found.totals["eta_time_2"])):
                break
            elif start.carried is not fine:
                start = self._start(fine, None)
            else:
                marked = fine.marked_by(self._excess(found, fine.leaves))
                if (fine := self._remesher.refined(marked)) is marked:
                    break  # a limit binds, and the user has been told
                start = self._start(fine, None)
            rejected += 1
        return self._accepted(state, attempt, found, sigma, norms, wish, rejected)

    def _stage_on(self, leaves: Leaves) -> _Stage:
        if self._stage is None or self._stage.space.leaves is not leaves:
            self.destroy()
            space, problem = Space(leaves), self.problem
            try:
                with event("Data"):
                    g = data.discretise(problem.data.g, space, self.settings.data == "project")
                    if problem.g_noise:
                        noise = data.data_noise(leaves, self.settings.seed, self.sample)
                        g += problem.g_noise * noise
            except BaseException:
                space.destroy()
                raise
            with event("Estimate"):
                self._stage = _Stage(space, g, Jumps(leaves))
        return self._stage

    def _initial(self, leaves: Leaves) -> Carried:
        space = self._stage_on(leaves).space
        with event("Data"):
            x = data.discretise(self.problem.data.x0, space, self.settings.data == "project")
        x[space.fixed] = 0
        flux = space.kernels.Flux(space.geometry, x, self.problem.eps)
        dual = flux.slopes * flux.weights[:, None]
        excess, noise_sum = np.full(len(dual), UNMARKED), np.zeros(len(leaves.partition.points))
        return Carried(leaves, x, np.zeros_like(x), dual, excess, noise_sum)

    @event("Data")
    def _data_excess(self, carried: Carried) -> np.ndarray | None:
        """The cells' data errors against an equal share of the tolerance, or None if it is met."""
        leaves, fields, tolerance = carried.leaves, self.problem.data, self.settings.tol_data or 0
        g = data.discretise(fields.g, self._stage_on(leaves).space, self.settings.data == "project")
        errors = data.square_errors(fields.x0, leaves, carried.x)
        errors += data.square_errors(fields.g, leaves, g)
        if total(leaves.comm, errors.sum())[0] <= tolerance**2:
            return None
        return REFINE_ABOVE * np.sqrt(errors * leaves.totals[1]) / tolerance

    def _start(self, fine: Carried, coarsening: Change | None) -> _Start:
        with event("Transfer"):
            carried = fine.through(coarsening)
        stage, remainder = self._stage_on(carried.leaves), None
        if coarsening is not None and coarsening.overlaps is not None:
            with event("Transfer"):
                carried.x[stage.space.fixed] = 0
                remainder = Remainder.between(
                    fine.leaves, fine.x, carried.leaves, carried.x, coarsening.overlaps
                )
        return _Start(stage, carried, OldSolution(stage.space, carried.x, remainder))

    def _attempt(self, state: State, start: _Start, sigma: np.ndarray, wish: float) -> _Attempt:
        (stage, carried, old), problem = start, self.problem
        t, tau = self._control.end_of_step(state.t, wish)
        with event("Noise"):
            w = self.path(t)
            increment = (w - state.w) @ sigma
            noise = data.from_macro(carried.leaves, increment) if len(w) else np.zeros_like(stage.g)
        solved = self.flow.solver.solve(old, noise, stage.g, tau, carried.rate, carried.dual)
        indicators = None
        if solved.failure is None:
            indicators = measure(
                old,
                solved,
                noise=noise,
                g=stage.g,
                tau=tau,
                lam=problem.lam,
                jumps=stage.jumps,
                fidelity_only=self._marking.fidelity_only,
            )
        drift = solved.x - old.projection - noise
        return _Attempt(start, t, tau, w, increment, drift, solved, indicators)

    def _halved(self, state: State, tau: float, failure: str | None) -> float:
        return self._above_floor(state.t, SHRINK * tau, failure)

    def _above_floor(self, t: float, wish: float, failure: str | None) -> float:
        if wish >= self._floor:
            return wish
        cause = "the time indicator is above its tolerance. Raise -stvf_tol_time"
        if failure:
            cause = f"the solver fails: {failure}. Check the -snes, -ksp and -pc options"
        raise SolverError(
            f"at t = {t:g} the step has reached its floor of {self._floor:g}, and {cause}, "
            "or lower -stvf_dt_min"
        )

    def _too_long(self, eta: float) -> bool:
        return self.settings.adapts_time and eta > self.settings.tol_time

    def _too_coarse(self, found: Indicators) -> bool:
        cells = (
            found.steering_cells if self._marking.fidelity_only else found.residuals + found.jumps
        )
        summed = total(self.problem.mesh.comm, cells.sum())[0]
        return self.settings.adapts_space and not self._marking.meets(
            summed, self.settings.tol_space
        )

    def _excess(self, found: Indicators, leaves: Leaves) -> np.ndarray:
        (vertices, cells), tolerance = leaves.totals, self.settings.tol_space
        if self.settings.strict:
            return self._marking.strict_excess(found.steering_cells, tolerance, cells)
        return self._marking.excess(found.steering_cells, tolerance, vertices)

    def _accepted(
        self,
        state: State,
        attempt: _Attempt,
        found: Indicators,
        sigma: np.ndarray,
        norms: np.ndarray,
        wish: float,
        rejected: int,
    ) -> State:
        (stage, before, old), solved, tau = attempt.start, attempt.solved, attempt.tau
        leaves = before.leaves

        def within(share: float) -> Instant:
            w = self.path(state.t + share * tau)
            noise = data.from_macro(leaves, (w - state.w) @ sigma)
            x = old.projection + share * attempt.drift + noise
            return Instant(leaves, x, state.t + share * tau, w)

        with event("Noise"):
            over_step = self.flow.noise_norms.over_step(within, tau)
            noise_totals, past = noise_indicators(state.noise_past, tau, norms, over_step)
        row = {
            "step": state.step + 1,
            "t": attempt.t,
            "dt": tau,
            "vertices": leaves.totals[0],
            "cells": leaves.totals[1],
            "nonlinear_its": solved.nonlinear_its,
            "linear_its": solved.linear_its,
            "rejected": rejected,
            **found.totals,
            **noise_totals,
        }
        iterations = solved.nonlinear_its if self.settings.scheme == "fix" else 0
        wish = self._control.next_wish(wish, tau, found.steering_time, iterations)
        carried = replace(
            before,
            x=solved.x,
            rate=attempt.drift / tau,
            dual=solved.dual,
            excess=self._excess(found, leaves) if self.settings.adapts_space else before.excess,
            noise_sum=before.noise_sum + attempt.increment,
        )
        return State(
            *(state.step + 1, attempt.t, state.t_end, row, stage.g),
            cell_values={"eta_space_1": found.residuals, "eta_space_2": found.jumps / 2},
            w=attempt.w,
            dm=stage.space.dm,
            carried=carried,
            wish=self._above_floor(attempt.t, wish, None) if attempt.t < state.t_end else wish,
            noise_past=past,
        )
