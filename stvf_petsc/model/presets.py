"""Problems that come with the package."""

from typing import Any

from ..core.options.kinds import choice
from ..mesh.macro import Mesh
from .problem import DefaultTime, Problem

PRESETS = choice("paper", "ball", "shrink", "pipe", "inpaint", "edges")
DEFAULT_MESH = "square:32"

# The experiment of Baňas and Wilke.
RADIUS = 0.25
_LAMBDA = 200
_DATUM_NOISE = 0.1
_NOISE_AMPLITUDE = 0.25
_WAVE_NUMBERS = (4, 5)

_UNIT_BOXES = ("interval", "square", "cube")
_KEEP_THE_EXACT_SOLUTION = {"eps", "lam", "t_end"}


def preset(name: str, mesh: Mesh | None = None, **changes: Any) -> Problem:
    """A problem that comes with the package.

    B is the ball of radius r = 1/4 about (1/2, ..., 1/2), and d is the mesh's dimension.

    Parameters
    ----------
    name : {'paper', 'ball', 'shrink', 'pipe', 'inpaint', 'edges'}
        'paper' is the experiment of Baňas and Wilke: λ = 200 and g = χ_B, with noise in the
        equation and in g. 'ball' is the same without noise. For ε = 0 its solution is
        (1 - d / (λ r)) (1 - exp(-λ t)) χ_B. 'shrink' has λ = 0 and x0 = χ_B. For ε = 0 its solution
        is (1 - d t / r) χ_B, until that vanishes.

        'pipe' is the flow of a Bingham fluid along a pipe whose cross-section is the mesh.
        'inpaint' closes a scratch through B, on which λ is zero. In 'edges', α is small at the rim
        of B, so that a smooth bump becomes a plateau on B.
    mesh : Mesh, optional
        The macro mesh. Default: `Mesh.square(32)`.
    **changes
        Arguments of `Problem`, which replace the preset's.

    Returns
    -------
    Problem
        On a built-in mesh, 'ball' and 'shrink' have their solution as `exact`, if nothing but
        `eps`, `lam` and `t_end` is changed.

    Raises
    ------
    InputError
        If the name is unknown, or `Problem` refuses a change.

    Examples
    --------
    >>> problem = stvf.preset("ball", stvf.Mesh.interval(16), t_end=0.01)
    >>> problem.lam
    200.0
    """
    name = PRESETS.parse(name, "-stvf_problem")
    if mesh is None:
        mesh = Mesh.from_text(DEFAULT_MESH)
    arguments = _arguments(name, mesh) | changes
    problem = Problem(mesh, **arguments)

    is_unit_box = mesh.name.partition(":")[0] in _UNIT_BOXES
    exact = _exact_solution(name, mesh.dim, problem.lam)
    if exact is not None and is_unit_box and changes.keys() <= _KEEP_THE_EXACT_SOLUTION:
        return Problem(mesh, exact=exact, **arguments)
    return problem


def _squared_distance(dim: int) -> str:
    return " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim])


def _ball(dim: int) -> str:
    return f"({_squared_distance(dim)} <= {RADIUS}^2)"


def _mode(dim: int, wave_number: int) -> str:
    sines = [f"sin({wave_number}*pi*{axis})" for axis in "xyz"[:dim]]
    return "*".join([str(_NOISE_AMPLITUDE), *sines])


def _arguments(name: str, mesh: Mesh) -> dict[str, Any]:
    dim = mesh.dim
    if name == "pipe":
        # In a square pipe, the source is 2.7 times the least that moves the fluid.
        width = mesh.volume ** (1 / dim)
        t_end = DefaultTime(width**2 / dim)
        return {"source": 10 / width, "viscosity": 1, "eps": 1e-3, "t_end": t_end}
    if name == "inpaint":
        is_known = "(abs(x - 0.45) > 0.05)"
        return {
            "lam": f"{_LAMBDA}*{is_known}",
            "g": f"{_ball(dim)}*{is_known}",
            "boundary": "neumann",
            "t_end": DefaultTime(0.2),
        }
    if name == "edges":
        squared_distance = _squared_distance(dim)
        return {
            "x0": f"exp(-({squared_distance})/{RADIUS}^2/2)",
            "alpha": f"1 - 0.9*exp(-(({squared_distance} - {RADIUS}^2)/0.02)^2)",
            "boundary": "neumann",
        }
    if name == "shrink":
        return {"x0": _ball(dim)}
    arguments: dict[str, Any] = {"lam": _LAMBDA, "g": _ball(dim)}
    if name == "paper":
        arguments["g_noise"] = _DATUM_NOISE
        arguments["sigma"] = [_mode(dim, wave_number) for wave_number in _WAVE_NUMBERS]
    return arguments


def _exact_solution(name: str, dim: int, lam: Any) -> str | None:
    if not isinstance(lam, float):
        return None
    speed = dim / RADIUS  # the ball's perimeter over its volume
    if name == "ball" and lam > 0:
        return f"max(1 - {speed}/{lam}, 0)*(1 - exp(-{lam}*t))*{_ball(dim)}"
    if name == "shrink" and lam == 0:
        return f"max(1 - {speed}*t, 0)*{_ball(dim)}"
    return None
