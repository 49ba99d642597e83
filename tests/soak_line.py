"""The bound against the true error, on seeded random 1D problems. Exits with 1 if it is ever below.

python tests/soak_line.py [number of problems] [first seed]
"""

import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import taut_string

import stvf_petsc as stvf

COMPARED_STEPS = 6  # of a run, from its first to its last
# The reference's grid is refined until averaging the data costs this share of the bound.
GRID_SHARE = 0.02
FEWEST_CELLS = 256
MOST_CELLS = 16_384
MOST_CELL_STEPS = 1_000_000  # of the reference, over all bridges, unless it has the fewest cells
STEPS_WITH_PULL = 120  # of the reference, if λ > 0 and there is no noise
STEPS_WITH_NOISE = 400  # about, or more if the run has many
FEWEST_PARTS = 4  # into which a step of a run with noise is split
BRIDGES = 5
STANDARD_ERRORS = 3  # by which the mean square over the bridges must exceed the squared bound
ROUNDING = 1e-9  # of the size of the solution


@dataclass(frozen=True)
class Profile:
    """A function of one variable, as a sum of boxes and sine waves."""

    formula: str = "0"
    boxes: list = field(default_factory=list)  # of (start, end, height)
    waves: list = field(default_factory=list)  # of (amplitude, frequency, phase)

    def __add__(self, other):
        formula = f"{self.formula} + {other.formula}"
        return Profile(formula, self.boxes + other.boxes, self.waves + other.waves)

    @property
    def jumps(self):
        return [place for start, end, _ in self.boxes for place in (start, end)]

    @property
    def steepest_slope(self):
        return sum(abs(amplitude) * frequency for amplitude, frequency, _ in self.waves)

    def averages(self, edges):
        """The exact average between each two edges."""
        lengths = np.diff(edges)
        centres = edges[:-1] + lengths / 2
        result = np.zeros(len(lengths))
        for start, end, height in self.boxes:
            result += height * np.diff(edges.clip(start, end)) / lengths
        for amplitude, frequency, phase in self.waves:
            damping = np.sinc(frequency * lengths / (2 * np.pi))
            result += amplitude * damping * np.sin(frequency * centres + phase)
        return result


def box(start, end, height, variable="x"):
    formula = f"({height})*({variable} > {start})*({variable} < {end})"
    return Profile(formula, boxes=[(start, end, height)])


def wave(amplitude, frequency, phase, variable="x"):
    formula = f"({amplitude})*sin({frequency}*{variable} + {phase})"
    return Profile(formula, waves=[(amplitude, frequency, phase)])


def constant(height):
    return Profile(f"({height})", waves=[(height, 0.0, np.pi / 2)])


def stripes(period, height, length):
    starts = np.arange(0, length, period)
    boxes = [(start, start + period / 2, height) for start in starts]
    return Profile(f"({height})*(sin({2 * np.pi / period}*x) > 0)", boxes=boxes)


def decades(rng, low, high):
    return 10 ** rng.uniform(low, high)


def random_profile(rng, length, size):
    """One or two of: a jump, a wave, a dot, stripes and a constant."""
    terms = []
    for kind in rng.choice(["jump", "wave", "dot", "stripes", "constant"], rng.integers(1, 3)):
        height = size * rng.choice([-1, 1]) * rng.uniform(0.3, 1)
        start = length * rng.uniform(0.05, 0.7)
        if kind == "jump":
            terms.append(box(start, start + length * rng.uniform(0.1, 0.6), height))
        elif kind == "wave":
            terms.append(wave(height, decades(rng, 0, 1.5) / length, rng.uniform(0, 6)))
        elif kind == "dot":
            width = decades(rng, -5, -2)
            terms.append(box(start, start + length * width, height / width ** rng.uniform(0, 1)))
        elif kind == "stripes":
            terms.append(stripes(length * decades(rng, -2.2, -0.5), height, length))
        else:
            terms.append(constant(height))
    return sum(terms[1:], terms[0])


def random_course(rng, t_end):
    """How a mode of the noise depends on time: not at all, as a wave, or as a burst."""
    kind = rng.choice(["steady", "steady", "wave", "burst"])
    if kind == "wave":
        return wave(1.0, decades(rng, 0, 1.5) / t_end, rng.uniform(0, 6), "t")
    if kind == "burst":
        start = t_end * rng.uniform(0, 0.9)
        width = decades(rng, -3, -1)
        return box(start, start + t_end * width, width**-0.5, "t")
    return constant(1.0)


def random_mesh(rng, length):
    """Equal or unequal cells on (0, length), with the vertices and the cells in any order."""
    count = int(decades(rng, 0.5, 2.3))
    lengths = rng.uniform(0.1, 1, count) if rng.random() < 0.5 else np.ones(count)
    edges = np.append(0, lengths.cumsum())
    numbers = rng.permutation(count + 1)
    points = np.empty(count + 1)
    points[numbers] = length * (edges / edges[-1])
    cells = rng.permutation(rng.permuted(np.column_stack([numbers[:-1], numbers[1:]]), axis=1))
    parts = {"left": numbers[:1], "right": numbers[-1:]}
    return stvf.Mesh.from_arrays(points, cells, parts)


def random_options(rng, *, t_end, norm, has_noise):
    """The defaults for half of the problems. `norm` is about the L² size of the data."""
    fixed_dt = t_end / rng.integers(1, 40)
    others = [
        {"adapt": "none", "dt": fixed_dt, "bound": "exact"},
        {"adapt": "space", "dt": fixed_dt},
        {"adapt": "none", "dt": fixed_dt, "bound": "exact", "scheme": "si"},
        {"data": "project"},
        {"adapt": "space", "dt": fixed_dt, "marking": "residual", "bound": "exact"},
        {} if has_noise else {"tol": norm * decades(rng, -2, -1)},
    ]
    return {} if rng.random() < 0.5 else others[rng.integers(len(others))]


@dataclass(frozen=True, kw_only=True)
class Case:
    """A problem on (0, length) in a form that both solvers can read."""

    mesh: stvf.Mesh
    length: float
    t_end: float
    eps: float
    lam: float
    x0: Profile
    g: Profile
    modes: list  # of (a profile in x, its factor in t)
    dirichlet: tuple[bool, bool]
    options: dict
    seed: int

    def problem(self):
        ends = [end for end, fixed in zip(("left", "right"), self.dirichlet, strict=True) if fixed]
        return stvf.Problem(
            self.mesh,
            eps=self.eps,
            lam=self.lam,
            t_end=self.t_end,
            x0=self.x0.formula,
            g=self.g.formula,
            sigma=[f"({shape.formula})*({course.formula})" for shape, course in self.modes],
            **({"dirichlet": ends} if ends else {"boundary": "neumann"}),
        )


def random_case(seed):
    rng = np.random.default_rng(seed)
    length = decades(rng, -3, 3)
    size = decades(rng, -3, 3)
    lifetime = length * size  # in about this time, the flow flattens the data
    t_end = lifetime * decades(rng, -4, 0.3)
    lam = 0.0 if rng.random() < 0.4 else decades(rng, -1, 2) / t_end
    modes = []
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        strength = size * decades(rng, -2, -0.3) * max(lam, 1 / t_end) ** 0.5
        modes.append((random_profile(rng, length, strength), random_course(rng, t_end)))
    starts_at_zero = (lam > 0 or modes) and rng.random() < 0.3
    norm = size * length**0.5
    return Case(
        mesh=random_mesh(rng, length),
        length=length,
        t_end=t_end,
        eps=size / length * decades(rng, -6, -1),
        lam=lam,
        x0=Profile() if starts_at_zero else random_profile(rng, length, size),
        g=random_profile(rng, length, size) if lam else Profile(),
        modes=modes,
        dirichlet=tuple((rng.random(2) < 0.5).tolist()),
        options=random_options(rng, t_end=t_end, norm=norm, has_noise=bool(modes)),
        seed=seed,
    )


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The bound and the error at the end of one step."""

    t: float
    bound: float
    error: float  # with noise, the root mean square over the bridges
    least_error: float  # what is left of it after the reference's own uncertainty

    @property
    def is_violation(self):
        return not self.bound >= self.least_error


class Step(NamedTuple):
    """What the solver has computed at the end of a step."""

    t: float
    bound: float
    points: np.ndarray
    values: np.ndarray


def computed_states(case):
    """The `Step`s of the last pass."""
    states = []

    def keep(state):
        if state.step == 0:
            states.clear()
            return
        step = Step(
            t=state.t,
            bound=state.row["error_bound"],
            points=state.mesh.gather(state.points)[:, 0],
            values=state.mesh.gather(state.values),
        )
        states.append(step)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stvf.StvfWarning)
        warnings.filterwarnings("error", message="a solve failed")
        with suppress(stvf.IncompleteError):  # a bound that misses its tolerance still holds
            stvf.solve(case.problem(), seed=case.seed, monitors=[keep], **case.options)
    return states


def averaging_error(case, t, cells):
    """The most that averaging the data on so many equal cells changes X at the time t."""
    slope = case.x0.steepest_slope * np.exp(-case.lam * t)
    slope -= case.g.steepest_slope * np.expm1(-case.lam * t)
    memory = min(t, 1 / (2 * case.lam)) if case.lam else t
    for shape, course in case.modes:
        peak = sum(abs(term[2]) for term in course.boxes) + len(course.waves)
        slope += shape.steepest_slope * min(peak * memory**0.5, case.t_end**0.5)
    return slope * case.length / cells * (case.length / 12) ** 0.5


def reference_flow(case, cells):
    """On equal cells, which are also split where the data jump."""
    profiles = [case.x0, case.g, *(shape for shape, _ in case.modes)]
    jumps = np.clip([place for profile in profiles for place in profile.jumps], 0, case.length)
    edges = np.union1d(np.linspace(0, case.length, cells + 1), jumps)
    return taut_string.Flow(
        edges=edges,
        x0=case.x0.averages(edges),
        g=case.g.averages(edges),
        lam=case.lam,
        dirichlet=case.dirichlet,
    )


def parts_of_a_step(steps):
    return max(FEWEST_PARTS, STEPS_WITH_NOISE // steps)


def reference_cells(case, *, bound, steps):
    """For a run with so many steps and this final bound. `compare` allows for the grid's error."""
    reference_steps = STEPS_WITH_PULL if case.lam else COMPARED_STEPS
    if case.modes:
        reference_steps = BRIDGES * steps * parts_of_a_step(steps)
    wanted = averaging_error(case, case.t_end, cells=1) / (GRID_SHARE * bound) if bound else np.inf
    return int(max(min(wanted, MOST_CELLS, MOST_CELL_STEPS / reference_steps), FEWEST_CELLS))


def reference_states(case, flow, step_ends, wanted, *, bridges):
    """For each bridge, X at the `wanted` times. Without noise there is one bridge."""
    if not case.modes:
        times = np.append(0, wanted)
        if case.lam:  # the steps are shortest at first, where the most happens
            times = np.union1d(times, wanted[-1] * np.linspace(0, 1, STEPS_WITH_PULL) ** 2)
        yield picked(flow.states(times), times, wanted)
        return

    path = stvf.BrownianPath(len(case.modes), seed=case.seed)
    known_times = np.append(0, step_ends)
    parts = parts_of_a_step(len(step_ends))
    times = taut_string.subdivided(known_times, parts)
    shapes = np.array([shape.averages(flow.edges) for shape, _ in case.modes])
    courses = np.column_stack([course.averages(times) for _, course in case.modes])
    rng = np.random.default_rng([case.seed, 1])
    for _ in range(bridges):
        kicks = courses * taut_string.bridge_increments(path, known_times, parts, rng)
        yield picked(flow.states(times, lambda n, kicks=kicks: kicks[n] @ shapes), times, wanted)


def picked(states, times, wanted):
    return [x for x, keep in zip(states, np.isin(times[1:], wanted), strict=True) if keep]


def compare(case, *, cells=None, bridges=BRIDGES):
    """Solve the case both ways, and compare at some of the steps. `cells` are the reference's."""
    states = computed_states(case)
    step_ends = np.array([step.t for step in states])
    chosen = np.unique(np.linspace(0, len(states) - 1, COMPARED_STEPS).astype(int))
    cells = cells or reference_cells(case, bound=states[-1].bound, steps=len(states))
    flow = reference_flow(case, cells)
    references = list(reference_states(case, flow, step_ends, step_ends[chosen], bridges=bridges))

    comparisons = []
    for step, exact in zip(chosen, zip(*references, strict=True), strict=True):
        t, bound, points, values = states[step]
        squares = [taut_string.distance(flow.edges, x, points, values) ** 2 for x in exact]
        doubt = STANDARD_ERRORS * np.std(squares) / max(len(squares) - 1, 1) ** 0.5
        rounding = ROUNDING * (np.diff(flow.edges) @ (flow.x0**2 + exact[0] ** 2)) ** 0.5
        least = max(np.mean(squares) - doubt, 0) ** 0.5 - averaging_error(case, t, cells) - rounding
        comparisons.append(
            Comparison(t=t, bound=bound, error=np.mean(squares) ** 0.5, least_error=least)
        )
    return comparisons


def main(count=120, first_seed=0):
    ratios = {"without noise": [], "with noise": []}
    failed = []
    for seed in range(first_seed, first_seed + count):
        case = random_case(seed)
        try:
            comparisons = compare(case)
        except (stvf.StvfError, stvf.StvfWarning) as fault:
            failed.append(seed)
            print(f"seed {seed}: FAILED: {fault}", flush=True)
            continue
        last = comparisons[-1]
        print(f"seed {seed}: bound {last.bound:.3g}, error {last.error:.3g}", flush=True)
        if last.least_error > 0:  # a solution that has died out has no ratio
            ratios["with noise" if case.modes else "without noise"].append(last.bound / last.error)
        if violations := [each for each in comparisons if each.is_violation]:
            failed.append(seed)
            print(f"  VIOLATION: {violations[-1]}\n  {case.problem().description()} {case.options}")
    for kind, values in ratios.items():
        if values:
            print(
                f"{len(values)} problems {kind}: the final bound over the error is at least "
                f"{min(values):.3g}, {np.median(values):.3g} in the median, "
                f"and at most {max(values):.3g}"
            )
    print(f"{len(failed)} of {count} problems failed: {failed}")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
