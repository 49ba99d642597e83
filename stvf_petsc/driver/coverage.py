"""Which noise the guaranteed bound covers, and on which mesh σ_h lives."""

from ..model.problem import Problem
from .settings import Settings


def is_additive(problem: Problem) -> bool:
    """Whether σ depends on nothing but space and time."""
    return problem.data.sigma.variables <= {"t"}


def why_no_bound(problem: Problem, settings: Settings) -> str | None:
    """The assumption of the bound that the problem breaks, if it breaks one."""
    sigma = problem.data.sigma
    if is_additive(problem):
        return None
    if sigma.linear_factors is None:
        variables = " and ".join(sorted(sigma.variables - {"t"}))
        return (
            "the guaranteed bound needs additive noise, or formulas that are a number times X, "
            f"and σ depends on {variables} in another way"
        )
    if problem.data.have_further_terms:
        return (
            "with σ = μ X, the guaranteed bound covers no source, boundary values, α or viscosity, "
            "no field λ, and no g that depends on t"
        )
    if settings.bound == "regularised":
        return "with σ = μ X, the guaranteed bound needs the flow with ε = 0 (-stvf_bound exact)"
    leaves_macro_mesh = settings.adapts_space or settings.tol_data or settings.refine
    if settings.noise_mesh == "macro" and leaves_macro_mesh:
        return "with σ = μ X, the guaranteed bound needs -stvf_noise_mesh current"
    return None


def noise_mesh(problem: Problem, settings: Settings, *, marking: str) -> str:
    """The user's choice, or else `current` wherever that is not against the paper's algorithm."""
    if settings.noise_mesh is not None:
        return settings.noise_mesh
    if settings.refine > 0:
        return "current"
    is_multiplicative = "X" in problem.data.sigma.variables
    if settings.adapts_space:
        return "current" if marking == "gap" or is_multiplicative else "macro"
    needs_bound = settings.bound or settings.tol
    return "current" if settings.tol_data and is_multiplicative and needs_bound else "macro"
