"""True error and guaranteed bound against vertices and seconds, and what the bound costs.

Writes accuracy.png to the current folder.
"""

import numpy as np
from matplotlib.figure import Figure
from workload import seconds

import stvf_petsc as stvf

SQUARE = stvf.Mesh.square


def compare_markings():
    """The noise-free disc at λ = 200. 20 fixed steps are enough for uniform and residual."""
    disc = stvf.preset("ball")
    runs = {
        "uniform": [
            stvf.solve(stvf.preset("ball", SQUARE(n)), adapt="none", dt=2.5e-3)
            for n in (32, 64, 128, 256)
        ],
        "residual": [
            stvf.solve(disc, tol_space=tol, adapt="space", dt=2.5e-3)
            for tol in (0.25, 0.12, 0.06, 0.03)
        ],
        "fidelity": [
            stvf.solve(disc, marking="fidelity", tol_space=tol, tol_time=2)
            for tol in (1, 0.5, 0.25)
        ],
        "gap": [
            stvf.solve(disc, marking="gap", tol_space=tol) for tol in (0.07, 0.05, 0.035, 0.025)
        ],
    }
    figure = Figure((10, 4), layout="constrained")
    by_size, by_time = figure.subplots(1, 2, sharey=True)
    for name, results in runs.items():
        rows = [(r.history["vertices"].max(), seconds(r), r.l2_error) for r in results]
        for (vertices, time, error), result in zip(rows, results, strict=True):
            ratio = f", bound {result.error_bound / error:.2f} times that" if name == "gap" else ""
            print(f"{name:9}{vertices:7} vertices, {time:5.1f} s, error {error:.4f}{ratio}")
        vertices, times, errors = np.transpose(rows)
        by_size.loglog(vertices, errors, "o-", label=name)
        by_time.loglog(times, errors, "o-")
    by_size.set(xlabel="most vertices", ylabel="true L² error at t = 0.05")
    by_time.set(xlabel="seconds, one rank")
    by_size.legend()
    figure.savefig("accuracy.png", dpi=90)


def against_finer(problem_on, eps, n, factor, dt, bridges, **how):
    """Bound over the distance to runs with a finer mesh and steps, on bridges through the path."""
    states, random, squares = [], np.random.default_rng(0), []
    bound = stvf.solve(problem_on(SQUARE(n)), dt=dt, adapt="none", monitors=[states.append], **how)
    times, w = np.array([s.t for s in states]), np.array([s.w for s in states])
    knots = np.linspace(0, times[-1], factor * (len(times) - 1) + 1)
    for _ in range(bridges):
        free = random.normal(0, knots[1] ** 0.5, (len(knots), w.shape[1])).cumsum(0)
        for column, miss in zip(free.T, (w - free[::factor]).T, strict=True):
            column += np.interp(knots, times, miss)
        fine = problem_on(SQUARE(n), eps=eps)
        path = stvf.BrownianPath.from_samples(knots, free)
        if fine.g_noise:  # ξ belongs to the macro mesh, so the fine run adapts from the same one
            truth = stvf.solve(
                fine, dt=dt / factor, adapt="space", marking="gap", tol_space=0.03, path=path
            )
        else:
            fine = problem_on(SQUARE(factor * n), eps=eps)
            truth = stvf.solve(fine, dt=dt / factor, adapt="none", path=path)
        squares.append(states[-1].distance(truth.solution) ** 2)
    return bound.error_bound, np.mean(squares) ** 0.5


def sharpness():
    def report(name, bound, error):
        print(
            f"{name:42}error {error:.4f}, bound {bound:.4f}, ratio {bound / error:.2f}", flush=True
        )

    for name, lam in ("ball", 200), ("ball", 20), ("shrink", 0):
        for n in 32, 96:
            result = stvf.solve(
                stvf.preset(name, SQUARE(n), lam=lam), adapt="none", bound=True, dt=1e-3
            )
            report(f"{name}, λ = {lam}, square:{n}", result.error_bound, result.l2_error)

    def smooth(mesh, eps=2**-5):
        return stvf.Problem(mesh, x0="sin(pi*x)*sin(pi*y)", eps=eps)

    def paper(mesh, eps=2**-5):
        return stvf.preset("paper", mesh, eps=eps)

    report(
        "smooth x0, λ = 0, square:16", *against_finer(smooth, 2**-9, 16, 6, 2.5e-3, 1, bound=True)
    )
    report("paper, square:32", *against_finer(paper, 2**-7, 32, 2, 1e-3, 2, bound=True))


def cost():
    for name, mesh in (
        ("paper", SQUARE(128)),
        ("paper", stvf.Mesh.cube(24)),
        ("shrink", SQUARE(128)),
    ):
        problem = stvf.preset(name, mesh, t_end=0.02)
        plain, bounded = (
            seconds(stvf.solve(problem, adapt="none", dt=1e-3, bound=on)) for on in (False, True)
        )
        print(f"{name} on {mesh.name}: the bound multiplies the time by {bounded / plain:.2f}")


if __name__ == "__main__":
    compare_markings()
    sharpness()
    cost()
