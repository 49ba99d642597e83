"""Strong convergence on coupled paths, the theorem's two sides, and the regularisation lemma.

Each sample is solved on several meshes and steps with one Brownian path. The finest is the truth.
"""

from typing import NamedTuple

import numpy as np

import stvf_petsc as stvf

SMOOTH = {
    "eps": 0.25,
    "lam": 10,
    "t_end": 0.032,
    "x0": "{wave}",
    "g": "2*x*{wave}",
    "sigma": "0.5*{wave}",
}


class Path(NamedTuple):
    times: np.ndarray
    solutions: list
    result: stvf.Result


def problem_on(mesh, **changes):
    wave = "*".join(f"sin(pi*{axis})" for axis in "xyz"[: mesh.dim])
    data = {k: v.format(wave=wave) if isinstance(v, str) else v for k, v in SMOOTH.items()}
    return stvf.Problem(mesh, **data | changes)


def solve(problem, steps, sample):
    states = []
    dt, options = problem.t_end / steps, {"snes_rtol": 1e-6}
    result = stvf.solve(
        problem, sample=sample, dt=dt, adapt="none", monitors=[states.append], options=options
    )
    return Path(np.array([s.t for s in states]), [s.solution for s in states], result)


class FineMesh:
    """Exact integrals of P1 functions on a mesh that refines the others."""

    def __init__(self, solution):
        self.points, self.cells = solution.points, solution.cells
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        self.dim, self._inverse = self.points.shape[1], np.linalg.inv(edges)
        self.volumes = np.abs(np.linalg.det(edges)) / (1, 2, 6)[self.dim - 1]

    def square(self, u):
        corners = u[self.cells]
        sums = corners.sum(1) ** 2 + (corners**2).sum(1)
        return self.volumes @ sums / ((self.dim + 1) * (self.dim + 2))

    def slopes(self, u):
        return np.einsum("cij,cj->ci", self._inverse, u[self.cells[:, 1:]] - u[self.cells[:, :1]])


def left_hand_side(path, truth, eps):
    """The theorem's two terms: the squared final error, and the weighted error of the gradient."""
    mesh, second = FineMesh(truth.solutions[0]), 0
    values = [solution(mesh.points) for solution in path.solutions]
    for k, tau in enumerate(np.diff(truth.times), 1):
        p = mesh.slopes(values[np.searchsorted(path.times, truth.times[k] - tau / 2)])
        exact = mesh.slopes(truth.solutions[k].values)
        size, exact_size = (np.linalg.norm(slopes, axis=1) for slopes in (p, exact))
        weight = (1 - size / np.hypot(size, eps)) / np.hypot(exact_size, eps)
        second += tau * mesh.volumes @ (weight * ((exact - p) ** 2).sum(1))
    return mesh.square(values[-1] - truth.solutions[-1].values), second


def study(box, cases, finest, samples):
    """For each (n, steps): the means of the two terms, and the theorem's estimate."""
    sides, terms = np.zeros((len(cases), 2)), []
    for sample in range(samples):
        truth = solve(problem_on(box(finest[0])), finest[1], sample)
        for row, (n, steps) in zip(sides, cases, strict=True):
            row += left_hand_side(solve(problem_on(box(n)), steps, sample), truth, SMOOTH["eps"])
    for n, steps in cases:
        dt = SMOOTH["t_end"] / steps
        expected = stvf.ensemble(problem_on(box(n)), samples=samples, dt=dt, adapt="none")
        terms.append(expected.estimate.theorem)
    return sides / samples, np.array(terms)


def regularisation(mesh, epsilons, samples, steps=32):
    """E sup_t ‖X_eps - X‖² over the lemma's 2 eps |O| T, with eps = 1e-6 for X."""
    squares = np.zeros(len(epsilons))
    for sample in range(samples):
        truth, *others = (
            solve(problem_on(mesh, eps=eps), steps, sample).solutions for eps in (1e-6, *epsilons)
        )
        square = FineMesh(truth[0]).square
        for k, other in enumerate(others):
            squares[k] += max(
                square(a.values - b.values) for a, b in zip(other, truth, strict=True)
            )
    return squares / samples / (2 * np.array(epsilons) * mesh.volume * SMOOTH["t_end"])


def rate(sizes, squares):
    return -np.polyfit(np.log(sizes), np.log(squares) / 2, 1)[0]


def main():
    for name, axis, cases, finest in (
        ("τ", 1, [(16, steps) for steps in (4, 8, 16, 32)], (16, 256)),
        ("h", 0, [(n, 32) for n in (4, 8, 16)], (64, 32)),
        ("both", 0, [(4, 4), (8, 8), (16, 16)], (64, 64)),
    ):
        sides, estimates = study(stvf.Mesh.square, cases, finest, samples=8)
        print(f"In {name}: rate {rate([case[axis] for case in cases], sides[:, 0]):.2f}")
        for (n, steps), (first, second), estimate in zip(cases, sides, estimates, strict=True):
            print(
                f"  square:{n}, {steps} steps: error {first**0.5:.2e}, terms {first:.1e} and "
                f"{second:.1e}, estimate {estimate:.2g}, ratio {estimate / (first + second):.0f}"
            )
    epsilons = [2.0**-k for k in (1, 3, 5, 7)]
    for eps, share in zip(epsilons, regularisation(stvf.Mesh.square(16), epsilons, 8), strict=True):
        print(f"ε = {eps}: {share:.1e} of the lemma's bound")


if __name__ == "__main__":
    main()
