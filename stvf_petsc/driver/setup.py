"""What all paths of one problem share."""

from contextlib import suppress
from dataclasses import replace

from ..core.errors import InputError
from ..core.events import event
from ..core.limits import check_cells
from ..estimate.noise_profile import NoiseProfile
from ..fem.fit import LinearFit
from ..mesh.forest import Forest
from ..mesh.local import LocalMesh
from ..mesh.uniform import bisected, refined_cell_count
from ..model.noise.parts import noise_parts
from ..model.problem import Problem
from ..model.times import DataTimes
from ..solver.step import StepSolver
from ..solver.stopping import SolverTolerances
from .checks import check_step_lengths, idle_options, unsuitable_values
from .coverage import is_additive
from .defaults import first_parameters
from .frozen_noise import NoiseFreezer
from .noise_scales import noise_scales
from .parameters import ControlParameters
from .scales import data_scales
from .settings import Settings

# The bound and the marking see the solver's error long before X shows it, so with them Newton's
# method goes further than by default. With -stvf_tol it must leave little trace in the bound.
_NEWTON_FOR_BOUND = SolverTolerances(flux=0.03)
_NEWTON_FOR_INDICATORS = SolverTolerances(flux=0.03, contraction=1)
_NEWTON_FOR_TOL = SolverTolerances(update=0.05, flux=0.01, contraction=1)
# There, the tolerances are far smaller, and so are the cells, of which few make the whole error.
_NEWTON_FOR_TOL_IN_1D = SolverTolerances(update=1 / 150, flux=0.001, contraction=1)
# A study in h has long steps, and the solver must not blur the far smaller error of a fine mesh.
_CLOSE_NEWTON = SolverTolerances(update=1e-4, flux=0.001, contraction=1)

_KEPT_FIT_CELLS = 500_000  # on larger meshes, the data's fits cost more memory than they save time


class SolverSetup:
    """The split mesh that paths start from, the data on it, the first parameters, and the SNES.

    Everything here is collective. Destroy it after use.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        parameters: ControlParameters | None = None,
        *,
        may_skip_snes: bool = False,
        solves_closely: bool = False,
    ) -> None:
        """A resumed path brings its `parameters`. `may_skip_snes` is the solver's.

        If it `solves_closely`, the solver's error is far below that of the steps.
        """
        check_step_lengths(problem, settings)
        self.problem = problem
        self.settings = settings
        self.base_mesh = _base_mesh(problem, settings)
        self._fits: tuple[LinearFit, LinearFit] | None = None
        sigma = problem.data.sigma
        with event("Noise"):
            self.data_times = DataTimes.of(problem.data.fields, problem.mesh, t_end=problem.t_end)
            self._noise_parts = noise_parts(sigma, problem.mesh) if is_additive(problem) else []

        self.warnings = idle_options(problem, settings)  # for each path to give
        self.parameters = parameters or self._first_parameters()
        self.noise = NoiseFreezer(
            sigma,
            parts=self._noise_parts,
            is_bounded=self.parameters.bound is not None,
            follows_mesh=self.parameters.noise_mesh == "current",
            project=(settings.sigma_h or settings.data) == "project",
        )
        self.solver = StepSolver(
            problem.mesh.comm,
            dim=problem.mesh.dim,
            scheme=settings.scheme,
            t_end=problem.t_end,
            tolerances=self._solver_tolerances(closely=solves_closely),
            mesh_stays=not settings.adapts_space,
            may_skip_snes=may_skip_snes,
        )

    def destroy(self) -> None:
        self.solver.destroy()

    @event("Data")
    def base_fits(self, *, keep: bool = False) -> tuple[LinearFit, LinearFit]:
        """Those of x0 and g. Large ones are not kept for the next call, unless `keep` says so."""
        fits = self._fits
        if fits is None:
            data = self.problem.data
            fit = LinearFit.of if _fits_decide(self.settings) else LinearFit.for_estimates
            x0_fit = fit(data.x0, self.base_mesh)
            g = data.first_g
            g_fit = x0_fit if g.is_same_as(data.x0) else fit(g, self.base_mesh)
            fits = (x0_fit, g_fit)
        self._fits = fits if keep or self.base_mesh.total_cells < _KEPT_FIT_CELLS else None
        return fits

    def _first_parameters(self) -> ControlParameters:
        problem = self.problem
        x0_fit, g_fit = self.base_fits(keep=True)
        data = data_scales(
            problem, self.base_mesh, x0_fit=x0_fit, g_fit=g_fit, stops=self.data_times.stops
        )
        noise = noise_scales(problem, self.base_mesh, self._noise_profile())
        parameters = first_parameters(problem, self.settings, data=data, noise=noise)
        self.warnings += unsuitable_values(
            problem, self.settings, parameters, data=data, noise=noise
        )
        return parameters

    @event("Noise")
    def _noise_profile(self) -> NoiseProfile | None:
        """None if σ is not additive, or has no value somewhere. A step will report that."""
        if self._noise_parts:
            with suppress(InputError):
                return NoiseProfile.of(self._noise_parts, self.base_mesh, self.data_times)
        return None

    def _solver_tolerances(self, *, closely: bool) -> SolverTolerances:
        tolerances = SolverTolerances()
        if closely:
            tolerances = _CLOSE_NEWTON
        elif self.settings.tol:
            tolerances = _NEWTON_FOR_TOL if self.base_mesh.dim > 1 else _NEWTON_FOR_TOL_IN_1D
        elif self.settings.adapts_space and self.parameters.marking != "gap":
            tolerances = _NEWTON_FOR_INDICATORS
        elif self.parameters.bound:
            tolerances = _NEWTON_FOR_BOUND
        return replace(tolerances, fixed_point=self.parameters.height * tolerances.fixed_point)


def _base_mesh(problem: Problem, settings: Settings) -> LocalMesh:
    """The macro mesh, refined as `-stvf_refine` asks."""
    macro_mesh = problem.mesh
    if settings.refine > 0:
        cells = refined_cell_count(macro_mesh, settings.refine)
        check_cells(cells, macro_mesh.comm.size, f"the mesh of -stvf_refine {settings.refine}")
    forest = Forest(macro_mesh, problem.dirichlet_faces)
    return bisected(forest, depth=macro_mesh.dim * settings.refine)


def _fits_decide(settings: Settings) -> bool:
    """Whether the data's fits affect the solution or a bound, and not only the estimate."""
    adapts = settings.adapts_space or settings.adapts_time or settings.tol_data or settings.tol
    return bool(adapts or settings.bound or settings.data == "project")
