"""The nonlinear system of one step, and its linearisation.

For all test functions φ, with the noise N of the step,

    (X - X^(n-1) - N, φ) + τ (α ∇X / |∇X|_ε + ν ∇X, ∇φ) + τ (λ (X - g_h) - f, φ) = 0.

Newton's method is the primal-dual one of Chan, Golub and Mulet (1999). It keeps a vector w with
|w| <= 1 on each cell, which tends to the flux. With w = 0 it is the paper's fixed-point iteration.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from ..core.parallel import largest, total
from ..fem.matrix import MatrixEntries, UnevenMass
from ..fem.space import Space
from ..fem.transfer import OldSolution
from ..kernels import Flux, Iterate
from ..model.coefficients import Coefficients, flux_values
from ..model.terms import CellCoefficients, StepTerms
from . import safeguards
from .semi_implicit import FrozenWeights


@dataclass(slots=True, kw_only=True)
class StepEquation:
    """The data of one step. The arrays are functions on the space of `old`."""

    coefficients: Coefficients
    old: OldSolution
    noise: np.ndarray
    g: np.ndarray
    tau: float
    terms: StepTerms | None = None  # those beyond the paper's equation


@dataclass(slots=True, kw_only=True)
class StepSolution:
    """The outcome of one solve. The next one overwrites `flux` and `iterate`."""

    x: np.ndarray
    flux: Flux
    dual: np.ndarray  # Newton's w, or for the other schemes the flux itself
    iterate: Iterate
    nonlinear_its: int
    linear_its: int
    eta_lin: float  # this rank's share


class NonlinearSystem:
    """The residual and the Jacobian of the steps on one mesh. All calls are collective.

    `iterate` has the point at which they are taken, and `entries` the Jacobian.
    """

    def __init__(
        self,
        space: Space,
        *,
        scheme: str,
        paths: int = 1,
        has_diagonal: bool = False,
        evaluates_often: bool = False,
    ) -> None:
        """The arrays of several `paths` have the values of all side by side.

        A direct solver needs no diagonal. If it `evaluates_often`, a Jacobian may be followed by
        more than one residual.
        """
        mesh = space.mesh
        self.space = space
        self.scheme = scheme
        self.entries = MatrixEntries(mesh, paths=paths)
        is_newton = scheme == "newton"
        self.holds_dual_back = is_newton and safeguards.holds_dual_back(mesh)
        self._shares_rise = mesh.dim == 1 and mesh.comm.size > 1
        self.iterate = mesh.kernels.Iterate(
            mesh.geometry,
            paths=paths,
            edges=mesh.edges.vertices,
            cell_edges=mesh.edges.of_cell,
            dirichlet=np.flatnonzero(mesh.on_dirichlet.repeat(paths)).astype(np.intc),
            lumped=space.lumped if paths == 1 else space.lumped.repeat(paths),
            entries=self.entries.values,
            has_diagonal=has_diagonal,
            has_consistent_mass=space.has_consistent_mass,
            updates_dual=is_newton,
            evaluates_often=evaluates_often,
            kept_dual=safeguards.KEPT_DUAL if self.holds_dual_back else 1,
            dual_step=safeguards.DUAL_STEP if self.holds_dual_back else 1,
            resolved_rise=safeguards.RESOLVED_RISE if is_newton else 0,
        )
        self._frozen: FrozenWeights | None = None
        self._mass_factor = 1.0
        self._cells: CellCoefficients | None = None
        self.flux_scale = mesh.macro_mesh.volume  # ∫ α², the most that the squared flux can be

    def bind(self, equation: StepEquation, *, drift_rate: np.ndarray, dual: np.ndarray) -> None:
        """Take the arrays of the coming steps. The keywords are what the last step has left."""
        old = equation.old
        self.coefficients = equation.coefficients
        if self.scheme == "si":
            self._frozen = FrozenWeights.of(old, self.coefficients)
        terms = equation.terms
        load = old.remainder_moments
        if terms is not None:
            self._take_coefficients(terms.cells, tau=equation.tau)
            if terms.load is not None:
                load = equation.tau * terms.load + (0 if load is None else load)
        uneven_mass = self.entries.uneven_mass
        # Plateaus flatten the noise at once, so the old solution is a better start than an
        # extrapolated one.
        self.iterate.bind(
            eps=self.coefficients.eps,
            lam=self.coefficients.lam,
            old=old.interpolant,
            start=old.projection,
            noise=equation.noise,
            g=equation.g,
            drift_rate=drift_rate,
            dual=dual.ravel(),
            load=load,
            frozen_weights=None if self._frozen is None else self._frozen.mean,
            coefficients=None if self._cells is None else self._cells.table.ravel(),
            row_sums=None if uneven_mass is None else uneven_mass.own_row_sums,
            boundary_values=None if terms is None else terms.boundary_values,
        )

    def _take_coefficients(self, cells: CellCoefficients | None, *, tau: float) -> None:
        self._cells = cells
        if cells is None:
            return
        self.flux_scale = cells.squared_alpha
        if cells.lam is not None:
            self.entries.uneven_mass = UnevenMass(
                cell_factors=1 + tau * cells.lam,
                own_row_sums=self.space.lumped + tau * cells.own_pull,
                row_sums=self.space.whole_lumped + tau * cells.whole_pull,
            )

    def bind_arrays(
        self,
        coefficients: Coefficients,
        *,
        x: np.ndarray,
        noise: np.ndarray,
        g: np.ndarray,
        drift_rate: np.ndarray,
        dual: np.ndarray,
    ) -> None:
        """The same for Newton's steps from `x`, between which the mesh does not change."""
        self.coefficients = coefficients
        self.iterate.bind(
            eps=coefficients.eps,
            lam=coefficients.lam,
            old=x,
            start=x,
            noise=noise,
            g=g,
            drift_rate=drift_rate,
            dual=dual.ravel(),
        )

    def begin(self, tau: float) -> None:
        """Start a step of this length, from what the bound arrays hold."""
        self._mass_factor = self.coefficients.mass_factor(tau)
        self.iterate.begin(tau)
        if self._shares_rise:
            self.iterate.smallest_rise = largest(self.space.comm, self.iterate.smallest_rise)

    def linearise(self) -> None:
        """Write the Jacobian at the point of the last residual into `entries`."""
        self.iterate.linearise()
        self.entries.complete(self._mass_factor)

    def error_by_residual(self) -> float:
        """About the most that the iterate's L² error can be, whatever has led to it.

        The flux is monotone, so (1 + τλ) ‖error‖ is at most the residual's norm in L². This takes
        that norm with the lumped mass.
        """
        mesh = self.space.mesh
        residual = mesh.halo.add(self.iterate.residual.copy())
        squares = residual**2 / self.space.whole_lumped
        (square,) = total(mesh.comm, squares[mesh.owned].sum())
        return sqrt(square) / self._mass_factor

    def solution(self, *, nonlinear_its: int, linear_its: int) -> StepSolution:
        """The last iterate, with its true flux."""
        iterate = self.iterate
        flux = iterate.flux
        flux_error = iterate.flux_error
        if self._frozen is not None:
            iterate.unfreeze()
            alpha = 1.0 if self._cells is None else self._cells.alpha
            flux_error = self._frozen.flux_error(self.space.mesh, flux, self.coefficients, alpha)
        dual = iterate.dual.reshape(flux.gradients.shape)
        return StepSolution(
            x=iterate.x.copy(),
            flux=flux,
            dual=dual.copy() if self.scheme == "newton" else flux_values(flux),
            iterate=iterate,
            nonlinear_its=nonlinear_its,
            linear_its=linear_its,
            eta_lin=flux_error,
        )
