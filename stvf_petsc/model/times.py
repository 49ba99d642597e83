"""Where σ and other data jump in time, and have bursts that ordinary steps would pass over."""

import ast
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.formula import Formula, FormulaText
from ..core.formula_parts import parts_in_time, separated
from ..core.formula_program import FormulaProgram
from ..fem.fields import Field
from ..kernels import enclosure
from ..kernels.results import Ranges
from ..mesh.macro import Mesh

# Times that differ by less than this share count as the same. It is well above `_BRACKET`, so that
# just after a jump means after it, however the formula rounds.
TIME_ROUNDING = 1e-12
_BRACKET = 1e-14  # the share of its time to which a jump is narrowed down
_OVERLAP = 0.01  # of an interval with its neighbours, so that a jump at its end lies inside it
_CLOSEST_STOPS = 1e-9  # of the end time: the step between closer ones would be below its floor
_FIRST_INTERVALS = 64
_MOST_INTERVALS = 8192  # that are searched at once
_MOST_JUMPS = 1000  # each costs a step; the bound charges those that come later

# An interval resolves a function of time if its length times the squared range on it is at most
# this share of the function's squared variation in the whole run. A Gaussian gets about 25.
_RESOLUTION = 1 / 200
# A function has a burst if that needs intervals below this share of the run. All intervals below
# the second share then end at stops. Slower changes are left to the controller.
_STEEP = 1 / 500
_SHORT = 1 / 30
_MOST_BURST_STOPS = 250
_MOST_ROUNDS = 200
_WORST_SHARE = 0.23  # a round bisects the intervals that have this share of the worst excess
_NEARLY_HALF = 0.499  # half of the run often ends at an edge, and rounding would choose the side

# The range of a factor in time is sought on ever more parts of a step, until its enclosure is at
# most this many times as wide as the values at their ends.
_RANGE_SLACK = 1.02
_RANGE_PARTS = (4, 32, 256, 2048)


@dataclass(frozen=True, kw_only=True)
class DataTimes:
    """The times at which the data ask steps to end. Each is in order."""

    jumps: Sequence[float]  # may begin with 0
    stops: Sequence[float]  # the jumps and the times that resolve bursts, inside the run
    t_end: float

    @classmethod
    def of(cls, fields: Iterable[Field], mesh: Mesh, *, t_end: float) -> "DataTimes":
        """From the formulas among the fields. Every rank finds the same."""
        of_time: dict[str, ast.expr] = {}
        of_space_too: dict[str, ast.expr] = {}
        for field in fields:
            if field.formula is not None and "t" in field.variables:
                of_time |= {ast.dump(part): part for part in parts_in_time(field.formula.tree)}
                if field.variables == {"t"} and field.formula.variables != {"t"}:
                    of_space_too[field.description] = field.formula.tree

        signals = [Signal(tree) for tree in of_time.values()]
        jumps = sorted({t for signal in signals for t in _jumps(signal, t_end)})[:_MOST_JUMPS]
        between_jumps = _apart(jumps, [0, t_end], t_end=t_end)
        for tree in of_space_too.values():
            signals += [_Envelope(tree, mesh, is_upper=is_upper) for is_upper in (True, False)]
        ends = np.array([0, *between_jumps, t_end])
        bursts = sorted({t for signal in signals for t in _burst_stops(signal, ends)})
        bursts = _apart(bursts[:: len(bursts) // _MOST_BURST_STOPS + 1], ends.tolist(), t_end=t_end)
        return cls(jumps=jumps, stops=sorted([*between_jumps, *bursts]), t_end=t_end)

    def added_to(self, times: Sequence[float]) -> list[float]:
        """These `times`, which are in order, and the stops that are not next to one of them."""
        return sorted([*times, *_apart(self.stops, times, t_end=self.t_end)])

    def just_after(self, t: float) -> float:
        """The time at which the data have the values that they keep in a step from `t`."""
        reach = _CLOSEST_STOPS * self.t_end
        near = self.jumps[bisect_left(self.jumps, t - reach) : bisect_left(self.jumps, t + reach)]
        if not near:
            return t
        latest = max(t, near[-1])
        return latest + TIME_ROUNDING * (latest or self.t_end)


class Signal:
    """A formula in t alone."""

    def __init__(self, tree: ast.expr) -> None:
        self._kernel = FormulaProgram.of(tree).kernel()
        self._box_low = np.empty(0)
        self._box_high = np.empty(0)

    def ranges(self, starts: np.ndarray, ends: np.ndarray) -> Ranges:
        """Bounds on each of the intervals."""
        return enclosure.ranges_in_time(
            self._kernel, starts, ends, box_low=self._box_low, box_high=self._box_high
        )


class TimeFactor(Formula):
    """The a(t) of a field a(t) b(x)."""

    def __init__(self, text: str, name: str) -> None:
        super().__init__(text, ["t"], name)
        self.signal = Signal(self.tree)

    def largest_change(self, frozen: float, *, times: tuple[float, float]) -> tuple[float, bool]:
        """That from the value `frozen` between the `times`, and whether it rests on sampling."""
        for count in _RANGE_PARTS:
            edges = np.linspace(*times, count + 1)
            ranges = self.signal.ranges(edges[:-1], edges[1:])
            enclosed = np.maximum(ranges.high - frozen, frozen - ranges.low)
            changes = np.abs(self({"t": edges}) - frozen)
            seen = np.max(changes, where=np.isfinite(changes), initial=0)
            if enclosed.max() <= _RANGE_SLACK * seen + TIME_ROUNDING * abs(frozen):
                break
        is_finite = np.isfinite(enclosed)
        return float(np.max(enclosed, where=is_finite, initial=seen)), not is_finite.all()


def in_time_and_space(field: Field, mesh: Mesh) -> tuple[TimeFactor | None, Field]:
    """The a and b of a formula a(t) b(x). Any other field is its own b."""
    if field.variables and field.formula is not None:
        # The parts are written out as text, which may get too long or too deep for a formula.
        with suppress(InputError, RecursionError):
            if texts := separated(field.formula.tree):
                a = TimeFactor(texts.in_time, field.name)
                return a, Field(FormulaText(texts.in_space), mesh, name=field.name)
    return None, field


def inside_of_step(start: float, end: float) -> tuple[float, float]:
    """Its first and last time without the ends, at which data may jump."""
    margin = min(TIME_ROUNDING * end, (end - start) / 2)
    return start + margin, end - margin


class _Envelope(Signal):
    """The upper or the lower bound of a formula on the mesh's box, as a function of time.

    It shows a burst such as exp(-(t - 1)² / a - x² / b), which no part in t alone has.
    """

    def __init__(self, tree: ast.expr, mesh: Mesh, *, is_upper: bool) -> None:
        super().__init__(tree)
        self._box_low, extent = mesh.bounding_box
        self._box_high = self._box_low + extent
        self._is_upper = is_upper

    def ranges(self, starts: np.ndarray, ends: np.ndarray) -> Ranges:
        during = super().ranges(starts, ends)
        first = super().ranges(starts, starts)
        last = super().ranges(ends, ends)
        if self._is_upper:
            return during._replace(low=np.minimum(first.high, last.high))
        return during._replace(high=np.maximum(first.low, last.low))


def _jumps(signal: Signal, t_end: float) -> list[float]:
    """Bisect the intervals on which a branch is undecided. If there are too many, the earliest."""
    edges = np.linspace(0, t_end, _FIRST_INTERVALS + 1)
    starts = edges[:-1]
    ends = edges[1:]
    brackets: list[tuple[float, float]] = []
    while len(starts) and len(brackets) < _MOST_INTERVALS:
        overlap = _OVERLAP * (ends - starts)
        is_undecided = signal.ranges(starts - overlap, ends + overlap).may_jump
        is_narrow = ends - starts <= _BRACKET * np.maximum(ends, TIME_ROUNDING * t_end)
        found = is_undecided & is_narrow
        brackets += zip((starts - overlap)[found], (ends + overlap)[found], strict=True)
        kept = np.flatnonzero(is_undecided & ~is_narrow)[: _MOST_INTERVALS // 2]
        middles = (starts[kept] + ends[kept]) / 2
        starts = np.column_stack([starts[kept], middles]).ravel()
        ends = np.column_stack([middles, ends[kept]]).ravel()

    joined: list[list[float]] = []
    for start, end in sorted(brackets):
        if joined and start <= joined[-1][1] * (1 + _BRACKET):
            joined[-1][1] = end
        else:
            joined.append([start, end])
    return [_shortest_decimal(start, end) for start, end in joined]


def _shortest_decimal(low: float, high: float) -> float:
    """The number in the interval that a user is most likely to have typed."""
    if low <= 0:
        return 0.0
    middle = (low + high) / 2
    candidates = (float(f"{middle:.{digits}e}") for digits in range(17))
    return next(number for number in candidates if low <= number <= high)


def _burst_stops(signal: Signal, segment_ends: np.ndarray) -> list[float]:
    """The ends of the short intervals that resolve a signal, if it has a burst."""
    t_end = segment_ends[-1]
    uniform = np.linspace(0, t_end, _FIRST_INTERVALS + 1).tolist()
    edges = np.union1d(segment_ends, _apart(uniform, segment_ends.tolist(), t_end=t_end))
    for rounds in range(_MOST_ROUNDS + 1):
        lengths = np.diff(edges)
        margins = TIME_ROUNDING * edges[1:]
        low, high, _ = signal.ranges(edges[:-1] + margins, edges[1:] - margins)
        is_finite = np.isfinite(high - low)
        if not is_finite.any():
            return []
        # Where there is no enclosure, bisection could go on for ever. Such intervals count as flat.
        level = _weighted_median((low + high)[is_finite] / 2, lengths[is_finite])
        low = np.where(is_finite, low - level, 0)
        high = np.where(is_finite, high - level, 0)
        scale = max(high.max(), -low.min()) or 1
        low /= scale
        high /= scale
        allowed = _RESOLUTION * lengths @ np.maximum(np.maximum(low, -high), 0) ** 2
        excess = lengths * (high - low) ** 2 * (lengths > 2 * _CLOSEST_STOPS * t_end)
        # The worst come first, as the variation is not known until a burst has been found.
        is_rough = excess > max(allowed, _WORST_SHARE * excess.max())
        if not is_rough.any() or len(edges) > _MOST_INTERVALS or rounds == _MOST_ROUNDS:
            break
        edges = np.union1d(edges, (edges[:-1] + lengths / 2)[is_rough])
    if lengths.min() >= _STEEP * t_end:
        return []
    kept = _joined(edges, low, high, allowed=allowed, fixed=set(segment_ends.tolist()))
    lengths = np.diff(kept)
    is_between_jumps = np.isin(kept[:-1], segment_ends) & np.isin(kept[1:], segment_ends)
    if not (lengths[~is_between_jumps] < _STEEP * t_end).any():
        return []
    is_short = lengths < _SHORT * t_end
    return np.union1d(kept[:-1][is_short], kept[1:][is_short]).tolist()


def _joined(
    edges: np.ndarray, low: np.ndarray, high: np.ndarray, *, allowed: float, fixed: set[float]
) -> np.ndarray:
    """The edges that are left when neighbouring intervals are joined as far as they may be."""
    kept = [edges[0]]
    lowest = low[0]
    highest = high[0]
    for index in range(1, len(low)):
        lowest = min(lowest, low[index])
        highest = max(highest, high[index])
        excess = (edges[index + 1] - kept[-1]) * (highest - lowest) ** 2
        if excess > allowed or edges[index] in fixed:
            kept.append(edges[index])
            lowest = low[index]
            highest = high[index]
    return np.array([*kept, edges[-1]])


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    running = weights[order].cumsum()
    return values[order[np.searchsorted(running, _NEARLY_HALF * running[-1])]]


def _apart(times: Iterable[float], others: Sequence[float], *, t_end: float) -> list[float]:
    """Those of the `times` inside the run that are not next to an earlier one, or to `others`."""
    reach = _CLOSEST_STOPS * t_end
    kept = [0.0]
    for t in times:
        is_near_another = bisect_left(others, t - reach) < bisect_left(others, t + reach)
        if kept[-1] + reach < t < t_end and not is_near_another:
            kept.append(t)
    return kept[1:]
