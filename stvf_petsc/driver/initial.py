"""The first mesh, and the initial value on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.events import event
from ..core.parallel import total
from ..estimate.boundary_error import SHARE_OF_A_FACE, BoundaryMeter
from ..fem.dirichlet import DirichletCondition
from ..fem.fit import LinearFit
from ..fem.projection import l2_projection, lumped_mass
from ..mesh.local import LocalMesh
from ..model.boundary_values import MeshBoundary
from ..model.coefficients import flux_values
from .control.marking import REFINE_ABOVE, UNMARKED, equidistribution_excess
from .discretisation import discretise
from .forecast import Forecast
from .mesh_fields import MeshFields
from .parameters import ControlParameters
from .remesh import Remesher
from .setup import SolverSetup

# At the Dirichlet boundary, X will jump to b from less than g. The first mesh expects it to fall
# short by at least this share. Cells that are missing can be added, but those too many would stay.
_FLATTENED = 0.25


@dataclass(frozen=True, kw_only=True)
class InitialValue:
    """X⁰ on the first mesh."""

    fields: MeshFields
    squared_error: float  # the best value of ‖x0 - X⁰‖²
    error_bound: float  # on ‖x0 - X⁰‖
    rests_on_sampling: bool


def initial_value(
    setup: SolverSetup,
    parameters: ControlParameters,
    remesher: Remesher,
    forecast: Forecast,
    *,
    excess_of_x0: Callable[[np.ndarray, LocalMesh], np.ndarray | None],
    excess_of_g: Callable[[Callable[[], np.ndarray], LocalMesh], np.ndarray | None],
) -> InitialValue:
    """X⁰ on the macro mesh, or on one that resolves the data. Collective.

    The last two arguments are the controller's judgements of the cells' squared errors.
    """
    data = setup.problem.data
    mesh = setup.base_mesh
    x0_fit, g_fit = setup.base_fits()
    is_one_datum = x0_fit is g_fit
    while True:
        with event("Data"):
            fields = _fields_on(mesh, setup, parameters, x0_fit=x0_fit, g_fit=g_fit)
            x0_errors = x0_fit.squared_distance_bounds(mesh, fields.x)
            excess = None
            if setup.settings.tol_data:
                excess = _data_excess(mesh, setup, x0_errors=x0_errors, g_fit=g_fit)
            # The user's tolerance replaces the default one, but not what -stvf_tol needs.
            if excess is None and (parameters.plan or not setup.settings.tol_data):
                excess = excess_of_x0(x0_errors, mesh)
                of_g = excess_of_g(partial(_expected_errors, mesh, setup, g_fit), mesh)
                for other in of_g, _boundary_excess(fields, setup, parameters):
                    if other is not None:
                        excess = other if excess is None else np.maximum(excess, other)
        if excess is None:
            break
        marked = replace(fields.marked_by(excess), x0_fit=None if is_one_datum else x0_fit)
        forecast.check_mesh(marked, parameters)
        balanced = remesher.balanced(marked)
        # What the user's own tolerance asks for is not held to the budget.
        budget = math.inf if setup.settings.tol_data else parameters.vertex_budget
        finer = remesher.refined(balanced, vertex_budget=budget)
        if finer.mesh is balanced.mesh:  # a limit or the budget binds
            break
        mesh = finer.mesh
        with event("Data"):
            g_fit = LinearFit.of(data.first_g, mesh, known=finer.g_fit)
            x0_fit = g_fit if is_one_datum else LinearFit.of(data.x0, mesh, known=finer.x0_fit)
    best_values = x0_fit.squared_distances(mesh, fields.x)
    squared_error, squared_bound = total(mesh.comm, best_values.sum(), x0_errors.sum())
    return InitialValue(
        fields=fields,
        squared_error=squared_error,
        error_bound=squared_bound**0.5,
        rests_on_sampling=x0_fit.rests_on_sampling(mesh),
    )


def _fields_on(
    mesh: LocalMesh,
    setup: SolverSetup,
    parameters: ControlParameters,
    *,
    x0_fit: LinearFit,
    g_fit: LinearFit,
) -> MeshFields:
    problem = setup.problem
    method = setup.settings.data
    x = DirichletCondition(mesh).impose(discretise(problem.data.x0, x0_fit, mesh, method=method))
    if problem.data.boundary_values is not None:
        lift = _boundary_lift(mesh, setup)
        x += lift
        if method == "project":
            moments = mesh.kernels.mass_times(mesh.geometry, lift)
            x -= l2_projection(mesh, moments, lumped=lumped_mass(mesh))
    coefficients = replace(problem.coefficients, eps=parameters.eps)
    return MeshFields(
        mesh=mesh,
        x=x,
        drift_rate=np.zeros_like(x),
        dual=flux_values(coefficients.flux(mesh, x)),
        excess=np.full(len(mesh.cells), UNMARKED),
        noise_sum=np.zeros_like(x),
        g_fit=g_fit,
    )


def _boundary_lift(mesh: LocalMesh, setup: SolverSetup) -> np.ndarray:
    """The function that has the first boundary values, and is zero at all other vertices."""
    lift = np.zeros(len(mesh.points))
    values = setup.problem.data.boundary_values
    if values is None:
        return lift
    return MeshBoundary(values, mesh).imposed_on(lift, setup.data_times.just_after(0))


def _boundary_excess(
    fields: MeshFields, setup: SolverSetup, parameters: ControlParameters
) -> np.ndarray | None:
    """With viscosity, no later mesh takes back what the first has missed of b."""
    data = setup.problem.data
    if data.boundary_values is None or "viscosity" not in data.coefficients:
        return None
    if parameters.plan is None or parameters.tol_space is None:
        return None
    meter = BoundaryMeter(MeshBoundary(data.boundary_values, fields.mesh))
    sizes = meter.sizes_on_cells(fields.x, setup.data_times.just_after(0))
    return REFINE_ABOVE * sizes / (SHARE_OF_A_FACE * parameters.tol_space)


def _expected_errors(mesh: LocalMesh, setup: SolverSetup, g_fit: LinearFit) -> np.ndarray:
    """About ‖g - X‖² on each cell once X has followed g, as far as finer cells would lower it."""
    problem = setup.problem
    g_h = discretise(problem.data.first_g, g_fit, mesh, method=setup.settings.data)
    # A plateau that fills a cube stays below g by its surface over λ times its volume.
    width = problem.mesh.volume ** (1 / mesh.dim)
    coefficients = problem.coefficients
    sinking = 2 * mesh.dim * coefficients.alpha / (coefficients.lam * width)
    above_b = g_h - _boundary_lift(mesh, setup)
    jump = np.sign(above_b) * ((1 - _FLATTENED) * abs(above_b) - sinking).clip(min=0)
    return g_fit.squared_distance_bounds(mesh, g_h - jump * mesh.on_dirichlet)


def _data_excess(
    mesh: LocalMesh, setup: SolverSetup, *, x0_errors: np.ndarray, g_fit: LinearFit
) -> np.ndarray | None:
    """Each cell's error in the data over its share of `-stvf_tol_data`, or None if that is met."""
    tolerance = setup.settings.tol_data
    assert tolerance is not None
    g_h = discretise(setup.problem.data.first_g, g_fit, mesh, method=setup.settings.data)
    errors = x0_errors + g_fit.squared_distance_bounds(mesh, g_h)
    if total(mesh.comm, errors.sum())[0] <= tolerance**2:
        return None
    return equidistribution_excess(errors, mesh, tolerance=tolerance)
