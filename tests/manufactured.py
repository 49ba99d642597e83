"""Problems with all terms of the equation, whose solutions are known."""

import numpy as np

import stvf_petsc as stvf

TERMS = ("alpha", "viscosity", "lam", "time")


def plane_wave(mesh, seed, *, regularised, terms=TERMS, t_end=0.1, eps=None):
    """X = s(t) (ξ + sin(k ξ) / (2 k)) + c t rises along a random direction, so it has no plateau.

    The `terms` that are named get random coefficients that vary. The source makes X the solution,
    for ε = 0 unless it is `regularised`.
    """
    random = np.random.default_rng(seed)
    axes = "xyz"[: mesh.dim]
    direction = random.normal(size=mesh.dim)
    direction /= np.linalg.norm(direction)
    eps = eps or (random.uniform(0.3, 1) if regularised else 1e-3)

    def along(vector):
        return (
            "("
            + " + ".join(f"({c!r})*{x}" for c, x in zip(vector.tolist(), axes, strict=True))
            + ")"
        )

    def coefficient(name, plain):
        """A positive formula, and its derivative along the direction."""
        if name not in terms:
            return repr(plain), "0"
        size = 10 ** random.uniform(
            *{"alpha": (-1, 0.5), "viscosity": (-2, 0), "lam": (0, 2)}[name]
        )
        wave = random.uniform(-3, 3, mesh.dim)
        slope = float(wave @ direction)
        return f"{size}*(1.5 + sin{along(wave)})", f"({size * slope})*cos{along(wave)}"

    alpha, alpha_slope = coefficient("alpha", 1)
    viscosity, viscosity_slope = coefficient("viscosity", 0)
    lam, _ = coefficient("lam", 3)
    xi = along(direction)
    k = random.uniform(2, 5)
    rate, speed = random.uniform(2, 8, 2) * ("time" in terms)
    s = f"exp(-{rate}*t)" if rate else "1"
    shape = f"({xi} + sin({k}*{xi})/{2 * k})"
    exact = f"({s}*{shape} + {speed}*t)" if rate else shape
    p = f"({s}*(1 + cos({k}*{xi})/2))"
    p_slope = f"(-{s}*{k / 2}*sin({k}*{xi}))"
    flux = f"{p}/sqrt({p}^2 + {eps**2})" if regularised else "1"
    flux_slope = f"{eps**2}*{p_slope}/({p}^2 + {eps**2})^1.5" if regularised else "0"
    g = f"cos(2*x + {speed}*t)" if rate else "cos(2*x)"
    source = (
        f"{speed} - {rate}*{s}*{shape} + ({lam})*({exact} - {g}) - ({alpha_slope})*{flux}"
        f" - ({alpha})*{flux_slope} - ({viscosity_slope})*{p} - ({viscosity})*{p_slope}"
    )
    return stvf.Problem(
        mesh,
        eps=eps,
        t_end=t_end,
        x0=shape,
        g=g,
        source=source,
        alpha=alpha,
        viscosity=viscosity,
        lam=lam,
        boundary_values=exact,
        exact=exact,
    )


def bingham_channel(*, source, alpha, viscosity, axis="x"):
    """The steady flow between walls at 0 and 1."""
    s = f"max(abs({axis} - 0.5), {alpha / source})"
    return f"max({source}*(0.25 - {s}^2)/2 - {alpha}*(0.5 - {s}), 0)/{viscosity}"


def bingham_pipe(*, source, alpha, viscosity):
    """The steady flow in the unit disc."""
    s = f"max(hypot(x, y), {2 * alpha / source})"
    return f"({source}*(1 - {s}^2)/4 - {alpha}*(1 - {s}))/{viscosity}"


def disc(rings):
    """A polygon in the unit circle, of rings with 6, 12, 18, ... vertices."""
    from scipy.spatial import Delaunay

    turns = [np.arange(6 * ring) / (6 * ring) for ring in range(1, rings + 1)]
    on_rings = [(k + 1) / rings * np.exp(2j * np.pi * turn) for k, turn in enumerate(turns)]
    numbers = np.concatenate([[0], *on_rings])
    points = np.column_stack([numbers.real, numbers.imag])
    return stvf.Mesh.from_arrays(points, Delaunay(points).simplices)
