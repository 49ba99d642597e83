"""The closing advice: the one change of options that lowers the largest part of the error.

Each change is a moderate one, which makes a run a few times longer.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimate.bound import SHARES
from ..estimate.theorem import Estimate
from ..model.problem import Problem
from .parameters import ControlParameters
from .settings import Settings

_MORE_WORK = 4
_SMALLER_ERROR = 0.7  # at a jump in 2D, it takes twice the cells and twice the steps
# Meshes end well below their tolerance, and accuracy costs more in a higher dimension.
_SHARE_OF_REACHED = {1: 0.7, 2: 0.85, 3: 0.95}
_SMALLER_EPS = 0.25
# If σ - σ_h causes this share of the noise's part, shorter steps gain nothing: they raise it.
_SIGMA_MATTERS = 0.25
_NEAR_THE_SHORTEST = 1.2  # times -stvf_dt_min
_SOURCE_OF_TERM = {"initial": "data", "regularisation": "eps"}  # where the two names differ
_BOX = re.compile(r"(interval|square|cube):(\d+)")

Options = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Advice:
    """The options to add, by their names on the command line, and the sentence that says so."""

    options: Options
    text: str


def closing_advice(
    problem: Problem,
    settings: Settings,
    parameters: ControlParameters,
    *,
    final: Mapping[str, float],
    history: Mapping[str, np.ndarray],
    estimate: Estimate,
    limit_reached: bool,
) -> Advice:
    """From the bound in the `final` row if there is one, and otherwise from the estimate.

    For an ensemble, the row and the `history` are means.
    """
    if "error_bound" in final:
        source = max(SHARES, key=lambda name: final[f"bound_{name}"])
        finding = f"The largest share of the bound is {source}"
        fixed = fixed_shares(settings, parameters, history)
        if sum(final[f"bound_{name}"] for name in fixed) > (settings.tol or np.inf):
            source = max(fixed, key=lambda name: final[f"bound_{name}"])
            finding = f"The largest share of the bound that cannot adapt is {source}"
        needs_finer_sigma = _sigma_part(history, problem) > _SIGMA_MATTERS * final["bound_noise"]
        error = final["error_bound"]
    else:
        source = _SOURCE_OF_TERM.get(estimate.dominant, estimate.dominant)
        finding = f"The largest term of the estimate is {estimate.dominant}"
        needs_finer_sigma = True
        error = estimate.total
    if error == 0:
        return Advice(options={}, text="The solution is exact")

    levers = _Levers(problem, settings, parameters)
    if settings.tol is not None and error <= settings.tol:
        options = {"stvf_tol": _rounded(_SHARE_OF_REACHED[problem.mesh.dim] * error)}
    elif source in ("space", "data"):
        options = levers.finer_mesh(final, limit_reached=limit_reached)
    elif source == "noise" and needs_finer_sigma:
        options = levers.finer_sigma(final, limit_reached=limit_reached)
    elif source in ("time", "noise"):
        options = levers.shorter_steps()
    elif source == "eps":
        options = {"stvf_eps": _rounded(_SMALLER_EPS * parameters.eps)}
    else:
        options = levers.better_linearisation()

    words = " ".join(f"-{name} {_shown(value)}" for name, value in options.items())
    remedy = f"give {words}" if options else "use a macro mesh whose cells are half as wide"
    return Advice(options=options, text=f"{finding}. To lower it, {remedy}")


def fixed_shares(
    settings: Settings, parameters: ControlParameters, history: Mapping[str, np.ndarray]
) -> list[str]:
    """The shares of the bound that belong to a fixed mesh, or to steps that cannot be shorter."""
    names = [] if settings.adapts_space else ["space", "data"]
    are_shortest = np.median(history["dt"]) <= _NEAR_THE_SHORTEST * (settings.dt_min or 0)
    if are_shortest or not settings.adapts_time:
        follows_mesh = settings.adapts_space and parameters.noise_mesh == "current"
        names += ["time"] if follows_mesh else ["time", "noise"]
    return names


class _Levers:
    """The options that lower each source of error, given those that the run had."""

    def __init__(self, problem: Problem, settings: Settings, parameters: ControlParameters) -> None:
        self._problem = problem
        self._settings = settings
        self._parameters = parameters

    def finer_mesh(self, final: Mapping[str, float], *, limit_reached: bool) -> Options:
        settings = self._settings
        if not settings.adapts_space:
            return self.finer_macro_mesh() or {
                "stvf_adapt": "both" if settings.adapts_time else "space"
            }
        if settings.tol is not None:
            return self._higher_limits() if limit_reached else self.finer_macro_mesh()
        options = self._tighter_tolerance(final)
        return options | self._higher_limits() if limit_reached else options

    def _tighter_tolerance(self, final: Mapping[str, float]) -> Options:
        settings = self._settings
        tolerance = self._parameters.tol_space
        assert tolerance is not None
        bound = final.get("error_bound")
        if self._parameters.marking == "gap" and bound is not None:
            # A mesh that is better than its tolerance asks would not feel a slightly tighter one.
            reached = final["bound_space"] + final["bound_data"]
            if reached < tolerance:
                tighter = _SHARE_OF_REACHED[self._problem.mesh.dim] * reached
                return {"stvf_marking": "gap", "stvf_tol_space": _rounded(tighter)}
        if settings.follows_the_paper and bound is not None:
            # The paper's indicators may well refine elsewhere than the bound needs.
            return {"stvf_marking": "gap", "stvf_tol_space": _rounded(_SMALLER_ERROR**2 * bound)}
        if settings.follows_the_paper or settings.tol_space is not None:
            return {"stvf_tol_space": _rounded(_SMALLER_ERROR * tolerance)}
        return self._more_effort()

    def finer_sigma(self, final: Mapping[str, float], *, limit_reached: bool) -> Options:
        if not self._settings.adapts_space:
            return self.finer_mesh(final, limit_reached=limit_reached)
        if self._parameters.noise_mesh == "macro":
            return {"stvf_noise_mesh": "current"}
        if "error_bound" not in final or self._settings.tol is not None:
            return self.finer_mesh(final, limit_reached=limit_reached)
        return self.shorter_steps()  # as more effort, which refines the mesh too

    def finer_macro_mesh(self) -> Options:
        """There is no such option for the user's own mesh, or for data at its vertices."""
        box = _BOX.fullmatch(self._problem.mesh.name)
        if box is None or any(field.is_nodal for field in self._problem.data.fields):
            return {}
        return {"stvf_mesh": f"{box[1]}:{2 * int(box[2])}"}

    def shorter_steps(self) -> Options:
        settings = self._settings
        parameters = self._parameters
        if not settings.adapts_time:
            assert parameters.first_dt is not None
            dt = min(parameters.first_dt, self._problem.t_end)
            return {"stvf_dt": _rounded(dt / _MORE_WORK)}
        if settings.follows_the_paper or settings.tol_time is not None:
            assert parameters.tol_time is not None
            return {"stvf_tol_time": _rounded(parameters.tol_time / 2)}
        if settings.tol is not None and settings.dt_min is not None:
            return {"stvf_dt_min": _rounded(settings.dt_min / _MORE_WORK)}
        options = self._more_effort()
        for name in ("dt_min", "dt_max"):
            if (given := getattr(settings, name)) is not None:
                options[f"stvf_{name}"] = _rounded(given / 2)
        return options

    def _higher_limits(self) -> Options:
        settings = self._settings
        dim = self._problem.mesh.dim
        depth = settings.depth_limit(dim)
        return {"stvf_max_vertices": 2 * settings.max_vertices, "stvf_max_depth": depth + 2 * dim}

    def better_linearisation(self) -> Options:
        if self._settings.scheme == "newton":
            return {"snes_rtol": 1e-8}
        return {"stvf_scheme": "newton"}

    def _more_effort(self) -> Options:
        return {"stvf_effort": _MORE_WORK * self._settings.effort}


def _sigma_part(history: Mapping[str, np.ndarray], problem: Problem) -> float:
    """About what σ - σ_h has added to the bound: ‖σ - σ_h‖ √τ a step."""
    lam = problem.coefficients.decay_rate
    t = history["t"]
    rates = np.sqrt(history["eta_noise_3"]) / history["dt"]
    # What each stretch of time leaves at the end, if λ damps it.
    left = t if lam == 0 else np.exp(-lam * (t[-1] - t)) / lam
    at_zero = 0 if lam == 0 else np.exp(-lam * t[-1]) / lam
    return float(rates @ np.diff(left, prepend=at_zero))


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
