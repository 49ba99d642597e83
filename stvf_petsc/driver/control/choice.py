"""The choice among the controllers."""

from ...model.noise.brownian import BrownianPath
from ...model.problem import Problem
from ..parameters import ControlParameters
from ..settings import Settings
from .bound import BoundController
from .controller import Controller
from .effects import Effects
from .paper import PaperController
from .price import PriceController

_CONTROLLER_OF_MARKING: dict[str, type[Controller]] = {
    "gap": BoundController,
    "printed": PaperController,
    "residual": PaperController,
    "fidelity": PaperController,
}


def make_controller(
    parameters: ControlParameters, settings: Settings, *, problem: Problem, path: BrownianPath
) -> Controller:
    """The controller of `-stvf_tol`, or else the one that `-stvf_marking` names."""
    if parameters.plan is not None:
        return PriceController(parameters, settings, Effects(problem, parameters.times, path))
    return _CONTROLLER_OF_MARKING[parameters.marking](parameters, settings)
