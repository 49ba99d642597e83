"""A Q-Wiener process whose covariance has the eigenfunctions of the Laplacian on a box."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.formula import Formula
from ...fem.fields import Field
from ...fem.fit import LinearFit
from ...fem.located import LocatedPoints
from ...fem.quadrature import BATCH_VALUES
from ...mesh.local import LocalMesh
from ...mesh.macro import Mesh
from .misfit import Misfit
from .modes import Modes
from .spectral_misfit import SpectralMisfit
from .waves import Waves

# More modes give the noise finer scales, and each is evaluated wherever the noise is.
DEFAULT_MODES = 100


class SpectralModes:
    """The modes σ_k = sqrt(q_k) e_k, each times the one mode of `factor` if that has one.

    The e_k are eigenfunctions of -Δ, orthonormal on the mesh's bounding box: products of sines, or
    of cosines if `neumann`. They are sorted by their eigenvalue mu, and ties by their wave numbers.

    `spectrum` gives the q_k: as a formula in mu and k, a function of mu, a list, or one number.
    They are the eigenvalues of the covariance Q, and are kept as `eigenvalues`. With no `count`,
    there are as many modes as the list has, or else `DEFAULT_MODES`.
    """

    def __init__(
        self, spectrum: Any, count: int | None, mesh: Mesh, neumann: bool, factor: Modes
    ) -> None:
        _check_factor(factor)
        self._factor = factor
        self.variables = factor.variables
        self.description = factor.description
        self.fields = factor.fields
        self.factors = factor.fields or [Field(1, mesh, name="sigma")]
        self.count = count or _default_count(spectrum)
        self.linear_factors: np.ndarray | None = None

        _, extent = mesh.bounding_box
        first_wave = 0 if neumann else 1  # the cosines include the constant
        wave_numbers, mu = _lowest_modes(self.count, extent, first_wave)
        self.eigenvalues = _variances(spectrum, mu)
        # On a length L, the square of a wave has the integral L / 2, and that of the constant L.
        inverse_square_norms = (np.where(wave_numbers > 0, 2, 1) / extent).prod(axis=1)
        self.waves = Waves(
            mesh=mesh,
            numbers=wave_numbers,
            amplitudes=np.sqrt(self.eigenvalues * inverse_square_norms),
            are_cosines=neumann,
        )

    def __call__(self, located: LocatedPoints, context: Mapping[str, Any]) -> np.ndarray:
        """The values at the points, with a row for each mode. `context` is for the factor."""
        factor = self._factor(located, context) if self._factor.count > 0 else 1
        return self.waves.times(factor, located.points)

    def part(self, factor: Field) -> "SpectralModes":
        part = copy.copy(self)
        part._factor = self._factor.part(factor)
        part.variables = factor.variables
        part.fields = part.factors = [factor]
        return part

    def squared_shapes(self, macro: LocalMesh) -> np.ndarray:
        # At a point with irrational coordinates, the waves cannot keep in step with the mesh.
        weights = np.sqrt([1, 2, 3, 5][: macro.dim + 1])
        points = weights / weights.sum() @ macro.points[macro.cells]
        batches = np.array_split(points, len(points) * self.count // BATCH_VALUES + 1)
        return np.concatenate([(self.waves.times(1, some) ** 2).sum(axis=0) for some in batches])

    def misfit(
        self, fit: LinearFit, mesh: LocalMesh, rows: np.ndarray, *, earlier: Misfit | None
    ) -> Misfit:
        assert earlier is None or isinstance(earlier, SpectralMisfit)
        return SpectralMisfit(self.waves, fit, mesh, rows, earlier=earlier)


def _check_factor(factor: Modes) -> None:
    if factor.count > 1:
        raise InputError(
            f"with a spectrum, sigma multiplies the noise, and cannot have {factor.count} "
            "modes. Give one field, or none"
        )
    if "W" in factor.variables:
        raise InputError("with a spectrum, sigma cannot depend on W. List the modes instead")


def _default_count(spectrum: Any) -> int:
    if isinstance(spectrum, str) or callable(spectrum) or np.ndim(spectrum) != 1:
        return DEFAULT_MODES
    return len(spectrum)


def _lowest_modes(count: int, extent: np.ndarray, first_wave: int) -> tuple[np.ndarray, np.ndarray]:
    """The wave numbers (count, d) and the eigenvalues of the first `count` modes on a box.

    The wave numbers n give mu = Σ_i (π n_i / extent_i)². The axes are added one at a time, and
    after each only the lowest `count` combinations are kept.
    """
    wave_numbers: np.ndarray = np.empty((1, 0), int)
    mu: np.ndarray = np.zeros(1)
    for length in extent:
        # The i-th lowest combination with the j-th wave of the new axis has i j - 1 others below
        # it. So it needs only the first count / i waves.
        wave_counts = count // np.arange(1, len(mu) + 1)
        new_numbers = first_wave + np.concatenate([np.arange(n) for n in wave_counts])
        wave_numbers = np.column_stack([wave_numbers.repeat(wave_counts, axis=0), new_numbers])
        mu = mu.repeat(wave_counts) + (np.pi * new_numbers / length) ** 2
        kept = _mode_order(wave_numbers, mu)[:count]
        wave_numbers = wave_numbers[kept]
        mu = mu[kept]
    return wave_numbers, mu


def _mode_order(wave_numbers: np.ndarray, mu: np.ndarray) -> np.ndarray:
    """The order by mu, and among equal mu by the wave numbers along x, then y, then z."""
    rounded = mu.astype(np.float32)  # so that values that differ by rounding count as equal
    keys = [rounded, *wave_numbers.T]
    return np.lexsort(keys[::-1])  # which sorts by its last key first


def _variances(spectrum: Any, mu: np.ndarray) -> np.ndarray:
    """The q_k that the user's spectrum gives to the modes with the eigenvalues `mu`."""
    if isinstance(spectrum, str):
        formula = Formula(spectrum, variables=["mu", "k"], what="spectrum")
        given = formula({"mu": mu, "k": np.arange(1, len(mu) + 1)})
    elif callable(spectrum):
        given = spectrum(mu.copy())
    else:
        given = spectrum
    try:
        variances = np.broadcast_to(np.asarray(given, float), mu.shape)
    except (TypeError, ValueError):
        raise InputError(f"the spectrum must give a number for each of {len(mu)} modes") from None
    valid = np.isfinite(variances) & (variances >= 0)
    if not valid.all():
        first = valid.argmin()
        raise InputError(
            f"the spectrum is {variances[first]} for mode {first + 1}, where mu = {mu[first]:g}. "
            "Give finite variances that are not negative, such as (1 + mu)^-2"
        )
    return variances
