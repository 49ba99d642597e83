"""`-stvf_steady`: a flow without noise runs until it has settled.

It is the gradient flow of a convex energy, so its speed never rises, and falls at least at the rate
of the bound's decay. The speed of the last step thus limits how far X can still move.
"""

import numpy as np

from ..core.errors import InputError
from ..model.problem import Problem, with_unchecked
from .history import History
from .scales import data_height
from .settings import Settings

# X has settled if it can still move by no more than these shares of the way that it has come, and
# of -stvf_tol.
_SHARE_OF_THE_WAY = 1e-4
_SHARE_OF_TOL = 0.01
_SHARE_OF_THE_BOUND = 1e-3  # is enough too if the bound does not decay: waiting would raise it
_ROUNDING = 1e-9  # of the norm of X

_DECAY_TIMES = 30  # after which any flow has settled
_PLATEAU_TIMES = 20  # in which a plateau as wide as the domain sinks by the data's height
_DIFFUSION_TIMES = 30  # over the domain's width


def for_steady_state(problem: Problem) -> Problem:
    """The problem, with ample time to settle unless the user has given an end. Collective."""
    data = problem.data
    if data.sigma.count > 0 or data.depend_on_time:
        cause = "noise" if data.sigma.count > 0 else "data that depend on t"
        raise InputError(f"a flow with {cause} does not settle. Leave out -stvf_steady")
    if problem.is_end_given:
        return problem
    coefficients = problem.coefficients
    if coefficients.decay_rate > 0:
        return with_unchecked(problem, t_end=_DECAY_TIMES / coefficients.decay_rate)
    mesh = problem.mesh
    width = float(np.linalg.norm(mesh.bounding_box[1]))
    extents = data.extents
    alpha = extents["alpha"].mean
    times = [
        _PLATEAU_TIMES * data_height(problem) * width / alpha,
        # Where X is nearly flat, the flow conducts like α / ε.
        _DIFFUSION_TIMES * width**2 * problem.eps / alpha,
        _DIFFUSION_TIMES * width**2 / (extents["viscosity"].mean or np.inf),
        _DECAY_TIMES / (extents["lam"].mean or np.inf),
    ]
    return with_unchecked(problem, t_end=max(times))


class SettlingTest:
    """Judges the history of one pass, whose rows are the same on all ranks."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._settings = settings
        self._duration = problem.coefficients.decay_time(problem.t_end)
        self._not_before = max((t for t in settings.times if t <= problem.t_end), default=0)
        self._has_decay = problem.coefficients.decay_rate > 0
        self._way = 0.0
        self._steps = 0  # that the way holds

    def may_stop(self, history: History) -> bool:
        """Call it after each step."""
        return self._has_settled(history) and self._meets_tol(history)

    def _has_settled(self, history: History) -> bool:
        for index in range(self._steps, len(history)):
            self._way += history[index]["eta_time_1"]
        self._steps = len(history)
        if len(history) < 2:
            return False
        row = history[-1]
        is_on_the_same_mesh = row["vertices"] == history[-2]["vertices"]
        if row["t"] < self._not_before or not is_on_the_same_mesh:
            return False
        return self._way_to_come(row) <= self._allowed(row)

    def _allowed(self, row: dict[str, float]) -> float:
        allowed = _SHARE_OF_THE_WAY * self._way
        if not self._has_decay:
            allowed = max(allowed, _SHARE_OF_THE_BOUND * row.get("error_bound", 0))
        if (tol := self._settings.tol) is not None:
            allowed = min(allowed, _SHARE_OF_TOL * tol)
        return allowed + _ROUNDING * row["l2_norm"]

    def _meets_tol(self, history: History) -> bool:
        """Whether the bound does now, and did at the chosen times."""
        if self._settings.tol is None:
            return True
        columns = history.columns()
        counts = np.isin(columns["t"], [*self._settings.times, columns["t"][-1]])
        return bool((columns["error_bound"][counts] <= self._settings.tol).all())

    def shortfall(self, history: History) -> str | None:
        """What to say at the end time. The mesh may just have changed, so any late step counts."""
        row = history[-1]
        least = min(self._way_to_come(history[index]) for index in range(len(history)))
        if least <= self._allowed(row):
            return None
        return (
            f"the flow has not settled by t = {row['t']:g}: X still moves at the speed "
            f"{row['eta_time_1'] / row['dt']:.2g} in L². Raise -stvf_t_end. A source that nothing "
            "holds back has no steady state"
        )

    def _way_to_come(self, row: dict[str, float]) -> float:
        return self._duration * row["eta_time_1"] / row["dt"]
