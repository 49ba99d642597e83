"""Exact solutions for σ_k = μ_k X, from a ball B in a convex domain. They share no product code.

With x0 = a χ_B and g = b χ_B, X is a height times χ_B. While that is positive, it follows
dh = (λ b - d / r - λ h) dt + h Σ μ_k dW_k. If λ b < d / r, it stays at zero once it is there.
"""

from dataclasses import dataclass

import numpy as np
from taut_string import bridge_increments, subdivided

import stvf_petsc as stvf

# For the trapezoidal rule along a path.
FINE_STEPS = 2000
FEWEST_PARTS = 16  # of a step


@dataclass(frozen=True, kw_only=True)
class Ball:
    dim: int
    radius: float
    factors: tuple[float, ...]
    t_end: float
    start: float = 1.0
    datum: float = 0.0
    lam: float = 0.0

    @property
    def formula(self):
        squares = " + ".join(f"({axis} - 0.49)^2" for axis in "xyz"[: self.dim])
        return f"({squares} < {self.radius}^2)"

    def problem(self, mesh, **more):
        return stvf.Problem(
            mesh,
            x0=f"{self.start}*{self.formula}",
            g=f"{self.datum}*{self.formula}" if self.lam else 0,
            lam=self.lam,
            t_end=self.t_end,
            sigma=[f"{factor}*X" for factor in self.factors],
            **more,
        )

    def heights(self, times, increments):
        """At the `times`, for these increments of W between them."""
        factors = np.array(self.factors)
        w = np.append(0, (increments @ factors).cumsum())
        log_growth = w - (factors @ factors / 2 + self.lam) * times
        rates = np.exp(-log_growth)
        clock = np.append(0, (np.diff(times) * (rates[1:] + rates[:-1]) / 2).cumsum())
        speed = self.lam * self.datum - self.dim / self.radius
        return np.exp(log_growth) * np.maximum(self.start + speed * clock, 0)

    def over_bridges(self, times, *, seed, bridges):
        """For each of some paths that meet the seed's at the `times`, the heights after 0."""
        path = stvf.BrownianPath(len(self.factors), seed=seed)
        rng = np.random.default_rng([seed, 1])
        parts = max(FEWEST_PARTS, FINE_STEPS // len(times))
        fine_times = subdivided(times, parts)
        paths = (bridge_increments(path, times, parts, rng) for _ in range(bridges))
        return np.array([self.heights(fine_times, each)[parts::parts] for each in paths])


@dataclass(frozen=True, kw_only=True)
class Comparison:
    result: stvf.Result
    bounds: np.ndarray  # at the compared steps; infinite if the run has none
    errors: np.ndarray  # the root mean square over Brownian bridges
    heights: np.ndarray  # the mean exact height

    @property
    def least_ratio(self):
        return (self.bounds / self.errors.clip(min=1e-300)).min()


def compare(ball, mesh, *, seed, eps=1e-3, bridges=40, every=1, **options):
    """Solve, and find ‖X - h χ_B‖² = ‖X‖² - 2 h (X, χ_B) + h² |B| for each bridge's height h.

    The first step of `every` so many is compared, and the last.
    """
    overlaps = {}

    def measure(state):
        if state.step == 0:
            overlaps.clear()
        elif (state.step - 1) % every == 0 or state.t == state.t_end:
            squared_norm = state.row["l2_norm"] ** 2
            squared_distance = state.distance(ball.formula) ** 2
            overlaps[state.step - 1] = (squared_norm + volume - squared_distance) / 2

    volume = (2, np.pi, 4 * np.pi / 3)[ball.dim - 1] * ball.radius**ball.dim
    result = stvf.solve(ball.problem(mesh, eps=eps), seed=seed, monitors=[measure], **options)
    heights = ball.over_bridges(np.append(0, result.history["t"]), seed=seed, bridges=bridges)
    steps = list(overlaps)
    heights = heights[:, steps]
    squares = result.history["l2_norm"][steps] ** 2 + heights**2 * volume
    squares -= 2 * heights * list(overlaps.values())
    errors = np.sqrt(squares.mean(axis=0).clip(min=0))
    return Comparison(
        result=result,
        bounds=result.history.get("error_bound", np.full(len(result.history["t"]), np.inf))[steps],
        errors=errors,
        heights=heights.mean(axis=0),
    )


def random_ball(seed, dim):
    """A third of them are pulled towards a datum, and of the others about half die out."""
    rng = np.random.default_rng([seed, dim])
    radius = rng.uniform(0.15, 0.35)
    t_end = radius / dim * rng.uniform(0.2, 2)
    factors = rng.normal(size=rng.integers(1, 4))
    factors *= rng.uniform(0.2, 1.5) / (t_end * factors @ factors) ** 0.5
    pull = {}
    if seed % 3 == 2:
        pull = {"lam": rng.uniform(1, 20) / t_end, "datum": 1.0, "start": rng.choice([0, 1.0])}
    return Ball(dim=dim, radius=radius, factors=tuple(factors.tolist()), t_end=t_end, **pull)
