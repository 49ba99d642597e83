"""Problems that come with the package."""

from typing import Any

from ..core.options.kinds import choice
from ..mesh.macro import Mesh
from .problem import Problem

PRESETS = choice("paper", "ball", "shrink")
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
    name : {'paper', 'ball', 'shrink'}
        'paper' is the experiment of Baňas and Wilke: λ = 200 and g = χ_B, with noise in the
        equation and in g. 'ball' is the same without noise. For ε = 0 its solution is
        (1 - d / (λ r)) (1 - exp(-λ t)) χ_B. 'shrink' has λ = 0 and x0 = χ_B. For ε = 0 its solution
        is (1 - d t / r) χ_B, until that vanishes.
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
    arguments = _arguments(name, mesh.dim) | changes
    problem = Problem(mesh, **arguments)

    is_unit_box = mesh.name.partition(":")[0] in _UNIT_BOXES
    exact = _exact_solution(name, mesh.dim, problem.lam)
    if exact is not None and is_unit_box and changes.keys() <= _KEEP_THE_EXACT_SOLUTION:
        return Problem(mesh, exact=exact, **arguments)
    return problem


def _ball(dim: int) -> str:
    squared_distance = " + ".join(f"({axis} - 0.5)^2" for axis in "xyz"[:dim])
    return f"({squared_distance} <= {RADIUS}^2)"


def _mode(dim: int, wave_number: int) -> str:
    sines = [f"sin({wave_number}*pi*{axis})" for axis in "xyz"[:dim]]
    return "*".join([str(_NOISE_AMPLITUDE), *sines])


def _arguments(name: str, dim: int) -> dict[str, Any]:
    if name == "shrink":
        return {"x0": _ball(dim)}
    arguments: dict[str, Any] = {"lam": _LAMBDA, "g": _ball(dim)}
    if name == "paper":
        arguments["g_noise"] = _DATUM_NOISE
        arguments["sigma"] = [_mode(dim, wave_number) for wave_number in _WAVE_NUMBERS]
    return arguments


def _exact_solution(name: str, dim: int, lam: float) -> str | None:
    speed = dim / RADIUS  # the ball's perimeter over its volume
    if name == "ball" and lam > 0:
        return f"max(1 - {speed}/{lam}, 0)*(1 - exp(-{lam}*t))*{_ball(dim)}"
    if name == "shrink" and lam == 0:
        return f"max(1 - {speed}*t, 0)*{_ball(dim)}"
    return None
