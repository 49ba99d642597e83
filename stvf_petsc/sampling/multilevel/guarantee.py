"""A bias that the bound guarantees.

If |Q(X) - Q(Y)| <= K ‖X - Y‖, then the bias of Q is at most K times the mean of the bound. A path
that is solved with the bound may differ a little from the level's own, and that is added. If the
finest level is too dear for that, the bound is taken on a coarser one, and the corrections that
follow are added too.
"""

import ast
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.formula import FormulaText
from ...core.formula_parts import is_affine_in, with_values
from ...driver.coverage import why_no_bound
from ...driver.state import State
from ...fem.distance import l2_norm
from ...fem.solution import Solution
from ...mesh.local import LocalMesh
from ..functionals import Functional, Integral
from ..ladder import Rung, SamplerPool
from ..queues import FixedQueue
from ..sampler import Sample
from ..scheduling import Groups, work_through
from ..statistics import student_quantile
from .hierarchy import Hierarchy
from .measured import Level

_INTERPOLATION_ERROR = "the error on the common mesh"  # no functional can have this name

# A path with the bound costs about so many without it. They may take this share of the job's work,
# or else the last number of cell-steps.
_COST_OF_THE_BOUND = 5
_SHARE_OF_THE_WORK = 0.3
_FREE_WORK = 1e7


@dataclass(frozen=True, kw_only=True)
class Guarantee:
    """Either a bias, or the reason why there is none."""

    bias: float | None = None
    why_none: str | None = None
    rests_on_sampling: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _BoundedError:
    """A bound on the error of one path's quantity."""

    number: int
    value: float
    failure: str | None = None
    sampled_fields: frozenset[str] = frozenset()


def find_guarantee(
    hierarchy: Hierarchy, groups: Groups, pool: SamplerPool, *, levels: Sequence[Level]
) -> Guarantee:
    """That of the last level, as the upper end of a confidence interval. Collective, for rank 0."""
    wanted = hierarchy.ensemble.bounded_samples
    if wanted == 0:
        return Guarantee(why_none="-stvf_bounded_samples is 0")
    constant = _lipschitz_constant(hierarchy)
    if constant is None:
        return Guarantee(why_none="the L² error does not limit the error of this quantity")
    count = max(wanted, 2) if hierarchy.problem.is_random else 1
    level = _affordable_level(levels, paths=count)
    rung = _bounded_rung(hierarchy, level)
    if obstacle := why_no_bound(rung.problem, rung.settings):
        if why_no_bound(rung.problem, replace(rung.settings, bound="exact")) is None:
            obstacle = "with σ = μ X, the bound needs -stvf_eps_limit"
        return Guarantee(why_none=obstacle)

    def bounded_errors(
        numbers: list[int], between_steps: Callable[[], object] | None
    ) -> Iterator[_BoundedError]:
        own = list(
            pool.sampler(level, partial(hierarchy.rung, level)).solve(numbers, between_steps)
        )
        bounded = pool.sampler("bounded", lambda: rung).solve(numbers, between_steps)
        for pair in zip(own, bounded, strict=True):
            yield _bounded_error(hierarchy, *pair, level=level, constant=constant)

    errors: list[_BoundedError] = []
    queue = FixedQueue(
        [hierarchy.sample_number(level, index) for index in range(count)],
        task_size=math.ceil(count / groups.count),
        count=errors.append,
    )
    work_through(groups, queue, bounded_errors)
    return _upper_end(errors, levels[level + 1 :]) if groups.everyone.rank == 0 else Guarantee()


def _affordable_level(levels: Sequence[Level], *, paths: int) -> int:
    work = max(_SHARE_OF_THE_WORK * sum(level.samples * level.work for level in levels), _FREE_WORK)
    costs = [_COST_OF_THE_BOUND * paths * level.work for level in levels]
    return max((number for number, cost in enumerate(costs) if cost <= work), default=0)


def _lipschitz_constant(hierarchy: Hierarchy) -> float | None:
    """K, if the quantity is X, its norm, or the integral of a + b X. Then it is the norm of b."""
    quantity = hierarchy.ensemble.quantity
    if quantity in ("X", "l2_norm"):
        return 1.0
    functional = hierarchy.quantities.of_state.get(quantity)
    if not isinstance(functional, Integral) or functional.integrand.formula is None:
        return None
    tree: ast.expr = functional.integrand.formula.tree
    if not is_affine_in("X", tree):
        return None
    problem = hierarchy.problem
    at_one, at_zero = (with_values(tree, {"X": x, "t": problem.t_end}) for x in (1, 0))
    return l2_norm(FormulaText(f"({at_one}) - ({at_zero})"), problem.mesh)


def _bounded_rung(hierarchy: Hierarchy, level: int) -> Rung:
    rung = hierarchy.rung(level)
    rung = replace(rung, settings=replace(rung.settings, bound=hierarchy.flow))
    if hierarchy.ensemble.quantity != "X":
        return rung
    of_state: dict[str, Functional] = {
        _INTERPOLATION_ERROR: partial(_interpolation_error, hierarchy.mesh(level))
    }
    return replace(rung, quantities=replace(rung.quantities, of_state=of_state))


def _interpolation_error(mesh: LocalMesh, state: State) -> float:
    return state.distance(Solution(mesh.points, mesh.cells, state.solution(mesh.points)))


def _bounded_error(
    hierarchy: Hierarchy, own: Sample, bounded: Sample, *, level: int, constant: float
) -> _BoundedError:
    if failure := own.failure or bounded.failure:
        return _BoundedError(number=own.number, value=math.nan, failure=failure)
    quantity = hierarchy.ensemble.quantity
    if quantity == "X":
        between = own.fields[-1] - bounded.fields[-1]
        difference = math.sqrt(hierarchy.inner_product(between, between, level=level))
        difference += bounded.final[_INTERPOLATION_ERROR]
    else:
        difference = abs(own.final[quantity] - bounded.final[quantity])
    return _BoundedError(
        number=own.number,
        value=constant * bounded.final["error_bound"] + difference,
        sampled_fields=bounded.sampled_fields,
    )


def _upper_end(errors: list[_BoundedError], finer_levels: Sequence[Level]) -> Guarantee:
    for error in errors:
        if error.failure is not None:
            return Guarantee(why_none=f"a path with the bound failed: {error.failure}")
    values = np.array([error.value for error in errors])
    margin = 0.0
    if len(values) > 1:
        margin = student_quantile(len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    for level in finer_levels:
        margin += abs(level.mean) + student_quantile(level.samples - 1) * level.standard_error
    sampled = frozenset().union(*(error.sampled_fields for error in errors))
    return Guarantee(bias=float(values.mean() + margin), rests_on_sampling=tuple(sorted(sampled)))
