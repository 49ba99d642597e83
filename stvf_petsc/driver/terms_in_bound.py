"""What the terms beyond the paper's equation add to the bound of one step."""

from collections.abc import Sequence

import numpy as np

from ..core.events import event
from ..core.parallel import total
from ..estimate.bound import ErrorBound, Rates
from ..estimate.boundary_error import BoundaryError
from ..estimate.damping import Damping
from ..estimate.dual_field import Search
from ..estimate.forcing import Forcing, step_forcing
from ..estimate.gap import DualityGap
from ..model.noise.misfit import Combination
from ..solver.equation import StepEquation
from .discretisation import Datum, Discretisation


class TermsInBound:
    """For a step that has been solved. All calls are collective."""

    @event("Bound")
    def __init__(
        self,
        discretisation: Discretisation,
        equation: StepEquation,
        *,
        before: np.ndarray,
        after: np.ndarray,
        lam: float,
        times: tuple[float, float],
        tau: float,
    ) -> None:
        """`before` is X^(n-1) with its old boundary values. `lam` is λ, if that is a number."""
        self._discretisation = discretisation
        self._equation = equation
        self._before = before
        self._after = after
        self._times = times
        self._tau = tau
        self._ranges = ranges = discretisation.term_ranges()
        self.sampled_fields = set(ranges.sampled_fields)
        self.rates = Rates(
            lam=lam,
            least_lam=ranges.least_lam,
            largest_lam=ranges.largest_lam,
            viscous=ranges.viscous_rate,
        )

    @event("Bound")
    def prepare(self, search: Search, datum: Datum, *, misfits: Sequence[Combination]) -> Forcing:
        """Give the search for q its limits and weights, and return the rest of the residual."""
        ranges = self._ranges
        assert self._discretisation.terms is not None
        assert self._equation.terms is not None
        assert datum.fit is not None
        forcing = step_forcing(
            self._discretisation.terms,
            self._equation.terms,
            ranges,
            lam=self.rates.lam,
            g_fit=datum.fit,
            pulled=self._after - datum.xi,
            change=self._after - self._equation.old.projection,
            times=self._times,
        )
        self.sampled_fields |= forcing.sampled_fields
        search.limits = ranges.limits
        if ranges.lam is not None:
            excess = ranges.lam.low - ranges.least_lam
            search.damping = Damping(
                excess, forcing.fits, misfits, gap_weight=search.gap_weight, tau=self._tau
            )
        return forcing

    @event("Bound")
    def boundary_error(
        self, before: ErrorBound, gap: DualityGap, *, memory: float
    ) -> BoundaryError | None:
        """This also adds to the gap's marks, and the change of boundary values to its loss."""
        meter = self._discretisation.boundary_meter()
        if meter is None:
            return None
        mesh = self._discretisation.mesh
        old = self._equation.old
        limits = self._ranges.limits
        squared_change = mesh.kernels.squared_norm(mesh.geometry, old.interpolant - self._before)
        gap.integrals.loss += total(mesh.comm, squared_change)[0] ** 0.5
        error = meter.measure(
            start=old.projection,
            end=self._after,
            times=self._times,
            lam=self.rates.lam,
            largest_alpha=self._ranges.largest_alpha,
            is_viscous=limits is not None and limits.is_viscous,
            paid_size=before.boundary_size_after(self._tau, self.rates),
            bound=float(before.shares.sum()),
            memory=memory,
        )
        gap.cell_gaps += error.cell_gaps
        if error.rests_on_sampling:
            self.sampled_fields.add("boundary_values")
        return error
