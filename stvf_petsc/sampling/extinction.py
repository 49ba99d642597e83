"""The time at which a path vanishes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..fem.distance import l2_norm
from ..model.problem import Problem

# With ε > 0 a path never vanishes altogether. By default it counts as gone at this share of ‖x0‖.
_SHARE_LEFT = 1e-3


@dataclass(frozen=True, kw_only=True)
class ExtinctionTime:
    """The first time at which the L² norm of X is down to the threshold."""

    first_norm: float
    threshold: float

    @classmethod
    def of(cls, problem: Problem, *, threshold: float | None) -> "ExtinctionTime":
        """This sends no message, so that it is the same on any number of ranks."""
        first_norm = l2_norm(problem.data.x0.given, problem.mesh)
        if threshold is None:
            threshold = _SHARE_LEFT * first_norm
        if first_norm <= threshold:
            raise InputError(
                f"x0 has the norm {first_norm:.3g}, so the extinction_time is 0. "
                "Give a larger -stvf_x0, or a smaller norm as in extinction_time(1e-6)"
            )
        return cls(first_norm=first_norm, threshold=threshold)

    def __call__(self, history: Mapping[str, np.ndarray]) -> float:
        """It is infinite for a path that does not vanish."""
        times = np.append(0.0, history["t"])
        excess = np.append(self.first_norm, history["l2_norm"]) - self.threshold
        gone = int(np.argmax(excess <= 0))
        if gone == 0:
            return np.inf
        # The norm falls at a steady rate and then rests. So the step before the last shows that
        # rate better than the last, unless it was slower.
        steps = slice(max(gone - 2, 0), gone + 1)
        rate = np.max(-np.diff(excess[steps]) / np.diff(times[steps]))
        return float(times[gone - 1] + excess[gone - 1] / rate)
