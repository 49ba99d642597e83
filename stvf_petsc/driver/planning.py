"""From each pass towards `-stvf_tol` to the next: cheap pilots, and then one that is to meet it.

The work of a pass grows like a power of 1 / bound. The pilots measure that power and its factor.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..estimate.bound import SHARES
from ..model.problem import Problem
from .advice import fixed_shares
from .control.steps import on_ladder
from .coverage import is_additive
from .forecast import duration_of
from .parameters import ControlParameters, stopping_times
from .plan import CELLS_OF_A_STEP, PassSize, Plan
from .settings import DEFAULT_MAX_STEPS, Settings

_AIM = 0.94  # of the tolerance: the feedback needs some room on both sides
_MOST_PASSES = 10
_PASS_MUST_REACH = 0.95  # of the last bound, if it has had several times the last work
_SEVERAL_TIMES = 3
_GAINS_TO_GO = 2  # or else the tolerance must be within so many more such gains
# No pass is planned to cost more than this many times the one before, as forecasts that reach
# further are poor. And none is to cost more than one over the second number of the last.
_LONGEST_LEAP = 24
_LAST_LEAP = 12
_DOUBTFUL_LEAP = 4  # while the tolerance seems to be beyond a limit

_FIRST_STEPS = 20  # of the first pilot
_FIRST_CELLS = 2  # times those of the macro mesh
# The first price is the planned cost over this many bounds. Most of that cost is the macro mesh's.
_BOUNDS_FOR_THE_COST = 1.5
_LOOSE_POWER = 3  # the price falls by this power of a tolerance that is above the usual error

# The powers of 1 / bound by which the vertices grow in each dimension, and the steps.
_USUAL_SPACE_POWER = {1: 0.7, 2: 3, 3: 5}
_USUAL_TIME_POWER = 1.0
_NOISE_TIME_POWER = 3
_NOISY_SHARE = 0.2  # of the bound: from here on, additive noise decides the number of steps
_WEIGHT_OF_USUAL = 0.25  # they count like a measurement over this change in the bound's logarithm
_MOST_OF_USUAL = 1.3  # the price is not believed beyond this multiple of them
_AFTER_A_MISS = 1.5  # the least factor on the price
_HOPEFUL = 0.8  # a request is refused only if it is hopeless with this share of the powers
_WIDEST_AIM = 1000  # the first pass aims within this factor of the usual error
_LARGEST_EXPONENT = 100  # keeps the forecast for an absurd tolerance finite

_EPS_SHARE = 0.02  # of the bound; a smaller ε costs iterations
_LARGEST_EPS_SHARE = 0.1  # of the squared bound, if regularisation did its worst everywhere
_LARGEST_REGULARISATION_GAP = 0.3003  # the maximum of |p| - |p|² / |p|_ε, over ε

MOST_WORK = 3e10  # for each rank, at -stvf_effort 1: about a day
_QUICK_WORK = 2e7  # for each rank: about a minute
_MARGIN = 1.25  # on a bound that is offered in the place of the user's


def with_first_plan(
    parameters: ControlParameters, problem: Problem, settings: Settings, *, usual_error: float
) -> ControlParameters:
    """For the first pilot. `usual_error` is what a run without a tolerance aims at."""
    assert settings.tol is not None
    least_aim = usual_error if settings.adapt != "none" else usual_error / _WIDEST_AIM
    aim = min(max(_AIM * settings.tol, least_aim), _WIDEST_AIM * usual_error)
    work = _FIRST_STEPS * _FIRST_CELLS * len(problem.mesh.cells)
    price = (work + CELLS_OF_A_STEP * _FIRST_STEPS) / (_BOUNDS_FOR_THE_COST * aim)
    forecast = PassSize(
        bound=aim,
        work=work,
        steps=_FIRST_STEPS,
        vertices=_FIRST_CELLS * len(problem.mesh.points),
        price=price * min(usual_error / aim, 1) ** _LOOSE_POWER,
    )
    plan = Plan(forecast=forecast)
    return _with_plan(parameters, plan, problem, settings, eps=parameters.eps)


@dataclass(frozen=True, kw_only=True)
class _Powers:
    """Those of 1 / bound by which a pass grows."""

    cost: float
    steps: float
    vertices: float


class FinishedPass:
    """What a pass says about the next, unless it `meets_tol`. It needs no communication."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        parameters: ControlParameters,
        history: Mapping[str, np.ndarray],
        *,
        limit_reached: bool,
    ) -> None:
        assert parameters.tol is not None
        self._problem = problem
        self._settings = settings
        self._parameters = parameters
        self._history = history
        self._limit_reached = limit_reached
        self._tol = parameters.tol
        self._times = stopping_times(settings.times, parameters.t_end)

        counting = np.flatnonzero(np.isin(history["t"], self._times))
        worst = counting[history["error_bound"][counting].argmax()]
        self.worst_time = float(history["t"][worst])
        self._shares = {name: float(history[f"bound_{name}"][worst]) for name in SHARES}
        size = PassSize(
            bound=float(history["error_bound"][worst]),
            work=work_of(history),
            steps=float((1 + history["rejected"]).sum()),
            vertices=float(history["vertices"].max()),
            price=math.nan,  # it follows from the rest
        )
        self.meets_tol = size.bound <= self._tol
        self.size = (
            size if self.meets_tol else replace(size, price=_price_paid(size, parameters.plan))
        )
        self._last = None if parameters.plan is None else parameters.plan.last
        self._fixed = sum(
            self._shares[name] for name in fixed_shares(settings, parameters, history)
        )

    @property
    def final_forecast(self) -> PassSize:
        """Of the pass that is to meet the tolerance."""
        return self._forecast(self._ratio_to(_AIM * self._tol))

    @property
    def has_measured_powers(self) -> bool:
        return self._last is not None

    def outlook(self) -> str:
        """The `final_forecast` in words."""
        forecast = self.final_forecast
        time = duration_of(forecast, ranks=self._problem.mesh.comm.size)
        return f"To reach {self._tol:g} will take about {forecast.work:.0e} cell-steps, or {time}"

    def has_stalled(self, *, passes: int) -> bool:
        """Whether more work would not lower the bound enough."""
        if passes >= _MOST_PASSES or self._fixed > self._tol:
            return True
        last = self._last
        if last is None:
            return False
        could_gain = self.size.cost > _SEVERAL_TIMES * last.cost or self._limit_reached
        could_gain |= self._settings.adapt == "none"
        bound = self.size.bound
        is_nearly_there = bound - self._tol < _GAINS_TO_GO * (last.bound - bound)
        return could_gain and bound > _PASS_MUST_REACH * last.bound and not is_nearly_there

    def why_hopeless(self) -> str | None:
        """The forecast and what can be had instead, if the tolerance is far beyond a limit."""
        option, most_ratio = self._nearest_limit()
        is_sure = self.has_measured_powers or self._limit_reached
        needed = self._ratio_to(self._tol) ** (_HOPEFUL if is_sure else _HOPEFUL**3)
        if option == "-stvf_max_vertices":  # shorter steps can still lower the other shares
            needed *= (self._shares["space"] + self._shares["data"]) / self.size.bound
        if needed <= most_ratio:
            return None

        wanted = self.final_forecast
        text = (
            f"That would take about {wanted.work:.0e} cell-steps, in {wanted.steps:.0e} steps on "
            f"{wanted.vertices:.0e} vertices. "
        )
        quick_ratio = self._ratio_up_to("cost", _QUICK_WORK * self._problem.mesh.comm.size)
        offers = [
            self._offer(ratio) for ratio in sorted({min(quick_ratio, most_ratio), most_ratio})
        ]
        return f"{text}What can be had is {', or '.join(offers)}. For more, raise {option}"

    def next_parameters(self, *, seen_times: tuple[float, ...]) -> ControlParameters:
        """The bound assumes that W is unknown inside a step, so steps end at the `seen_times`."""
        size = self.size
        last_plan = self._parameters.plan
        ratio = self._ratio_to(_AIM * self._tol)
        leap = self.final_forecast.work / size.work
        is_pilot = leap > _LONGEST_LEAP
        if is_pilot:
            longest = _DOUBTFUL_LEAP if ratio > self._nearest_limit()[1] else _LONGEST_LEAP
            ratio = min(longest, leap / _LAST_LEAP) ** (1 / self._powers.cost)
        forecast = self._forecast(ratio)
        plan = Plan(
            forecast=replace(forecast, price=on_ladder(forecast.price * self._tol) / self._tol),
            price_power=1 + self._powers.cost,
            seen_times=seen_times,
            last=size,
            earlier_work=size.work + (0 if last_plan is None else last_plan.earlier_work),
        )
        if not is_pilot:
            course = self._history["error_bound"] * (forecast.bound / size.bound)
            plan = replace(plan, course_times=self._history["t"], course=course)

        eps = self._parameters.eps
        if self._shares["eps"] > 0:  # its part of the squared bound is in proportion to it
            wanted = _EPS_SHARE * forecast.bound**2 / (self._shares["eps"] * size.bound)
            eps *= on_ladder(min(wanted, 1))
        parameters = replace(self._parameters, times=self._times)
        return _with_plan(parameters, plan, self._problem, self._settings, eps=eps)

    def _nearest_limit(self) -> tuple[str, float]:
        """The option that sets it, and the ratio by which the bound can fall before it binds."""
        settings = self._settings
        most_work = MOST_WORK * settings.effort * self._problem.mesh.comm.size
        # A lower limit is a request to stop there, and perhaps to resume.
        most_steps = max(settings.max_steps, DEFAULT_MAX_STEPS)
        ratios = {
            "-stvf_max_vertices": self._ratio_up_to("vertices", settings.max_vertices),
            "-stvf_max_steps": self._ratio_up_to("steps", most_steps),
            "-stvf_effort": self._ratio_up_to("cost", most_work),
        }
        return min(ratios.items(), key=lambda item: item[1])

    @cached_property
    def _powers(self) -> _Powers:
        settings = self._settings
        size = self.size
        in_space = _USUAL_SPACE_POWER[self._problem.mesh.dim] if settings.adapts_space else 0.0
        is_noisy = is_additive(self._problem) and self._shares["noise"] > _NOISY_SHARE * size.bound
        in_time = _NOISE_TIME_POWER if is_noisy else _USUAL_TIME_POWER
        in_time *= settings.adapts_time
        usual = _Powers(cost=max(in_space + in_time, 1), steps=in_time, vertices=in_space)
        last = self._last
        if last is None:
            return usual
        gained = max(math.log(self._free(last.bound) / self._free(size.bound)), 0)

        def blended(name: str) -> float:
            grown = max(math.log(getattr(size, name) / getattr(last, name)), 0)
            expected = usual.cost + 1 if name == "price" else getattr(usual, name)
            return (grown + _WEIGHT_OF_USUAL * expected) / (gained + _WEIGHT_OF_USUAL)

        # Pilots have the macro mesh and some steps for free, so their cost grows slowly at first.
        # The price shows sooner how it will go on.
        by_price = min(blended("price") - 1, _MOST_OF_USUAL * usual.cost)
        cost = max(blended("cost"), by_price, 1)
        in_steps = min(blended("steps"), cost)
        return _Powers(cost=cost, steps=in_steps, vertices=min(blended("vertices"), cost))

    def _free(self, bound: float) -> float:
        """The part of a bound that work can lower."""
        return max(bound - self._fixed, (1 - _AIM) * bound)

    def _ratio_to(self, bound: float) -> float:
        """By which the free part of the bound has to fall."""
        return self._free(self.size.bound) / self._free(bound)

    def _ratio_up_to(self, name: str, limit: float) -> float:
        """By which it can fall before the cost, the steps or the vertices reach their limit."""
        power = getattr(self._powers, name)
        if power == 0:
            return math.inf
        room = max(limit / getattr(self.size, name), 1)
        return math.exp(min(math.log(room) / power, _LARGEST_EXPONENT))

    def _forecast(self, ratio: float) -> PassSize:
        size = self.size
        powers = self._powers
        of_work, of_steps, of_vertices = (
            math.exp(min(power * math.log(ratio), _LARGEST_EXPONENT))
            for power in (powers.cost, powers.steps, powers.vertices)
        )
        free = self._free(size.bound)
        return PassSize(
            bound=size.bound - free + free / ratio,
            work=size.work * of_work,
            steps=size.steps * of_steps,
            vertices=size.vertices * of_vertices,
            price=size.price * of_work * ratio,
        )

    def _offer(self, ratio: float) -> str:
        forecast = self._forecast(max(ratio / _MARGIN, 1))
        time = duration_of(forecast, ranks=self._problem.mesh.comm.size)
        return f"-stvf_tol {_rounded_up(forecast.bound / _AIM):g} in about {time}"


def work_of(history: Mapping[str, np.ndarray]) -> float:
    """The cell-steps of one pass."""
    return float(history["cells"] @ (1.0 + history["rejected"]))


def _price_paid(size: PassSize, plan: Plan | None) -> float:
    """About the constant price with which a pass would have come out like this."""
    # A lower price would buy next to nothing beyond the macro mesh and the fewest steps.
    least_price = size.cost / (_BOUNDS_FOR_THE_COST * size.bound)
    if plan is None:  # it is from an earlier release
        return least_price
    forecast = plan.forecast
    # The worth of G goes with the price over the forecast bound, which may have been off.
    price = forecast.price * (size.bound / forecast.bound) ** 0.5
    if plan.course is not None:  # it has missed the tolerance in spite of the feedback
        price *= max(size.cost / forecast.cost, _AFTER_A_MISS)
    return max(price, least_price)


def _with_plan(
    parameters: ControlParameters, plan: Plan, problem: Problem, settings: Settings, *, eps: float
) -> ControlParameters:
    aim = plan.forecast.bound
    if parameters.bound == "exact":
        gap_per_eps = parameters.decay_time * problem.mesh.volume * _LARGEST_REGULARISATION_GAP
        gap_per_eps *= problem.coefficients.alpha
        eps = min(eps, _LARGEST_EPS_SHARE * aim**2 / gap_per_eps)
    return replace(
        parameters,
        plan=plan,
        eps=eps,
        tol_space=aim if settings.adapts_space else None,
        tol_time=aim if settings.adapts_time else None,
    )


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
