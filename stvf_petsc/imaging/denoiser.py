"""The pictures of one array, each with its energy and the solver that suits it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.parallel import Comm
from .channels import Channels, ScaledPicture
from .energy import SPACE_AXES, Energy, Minimiser, Report
from .flow import Step, follow
from .inpainting import usual_contrast
from .newton import Newton
from .posterior import Paths, Plan
from .primal_dual import PrimalDual
from .signals import ExactSignal, is_solved_exactly

# For scaled values. Weights and an ε beyond these limits act as they do, and their squares fit.
_SMALLEST = 1e-100
_LARGEST = 1e100
_INPAINTING_WEIGHT = 1e-5  # of the contrast: with this, holes are filled if the weight is 0


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """The total variation as the user has asked for it, where white is 1."""

    weight: float
    factors: np.ndarray | None  # on the weight, in rows like those of `Channels`
    spacing: tuple[float, ...]  # of the axes that are longer than 1
    eps: float

    @property
    def slope(self) -> float:
        """The length of the vector of reciprocal spacings."""
        return math.hypot(*(1 / size for size in self.spacing))


@dataclass(frozen=True, kw_only=True)
class Evolution:
    """The results at some times, in rows like those of `Channels` and in the array's units."""

    frames: np.ndarray
    bounds: np.ndarray  # on the root mean square error of each frame, outside the holes
    is_converged: bool


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The statistics of the stochastic flow, in the same rows and units."""

    mean: np.ndarray
    deviation: np.ndarray
    effective_samples: float


def long_axes_spacing(channels: Channels, given: Sequence[float] | None) -> tuple[float, ...]:
    """The spacing of those axes that are longer than 1."""
    sizes = list(given or [1.0])
    if len(sizes) == 1:
        sizes *= len(channels.lengths)
    if len(sizes) != len(channels.lengths):
        raise InputError(
            f"-stvf_spacing has {len(sizes)} entries, and the axes in space have the lengths "
            f"{channels.lengths}. Give one for each, or one for all"
        )
    return tuple(sizes[axis] for axis in channels.long_axes)


class Denoiser:
    """Solves for one picture after the other. All calls are collective. Destroy it after use."""

    def __init__(
        self,
        comm: Comm,
        channels: Channels,
        smoothing: Smoothing,
        *,
        by_newton: bool,
        solves: int,
        report: Report | None,
    ) -> None:
        """Each picture will take so many `solves`. `report` is told the share that is done."""
        self._comm = comm
        self._channels = channels
        self._smoothing = smoothing
        self._report = report
        self._solves = solves * len(channels.values)
        self._solves_done = 0
        self._share_reported = 0.0
        self.has_solved = False
        self._newton = None
        if by_newton and channels.shape and smoothing.weight > 0:
            self._newton = Newton(comm, channels.shape, report=self._report_within_solve)

    def destroy(self) -> None:
        if self._newton is not None:
            self._newton.destroy()

    def without_noise(self, steps: Sequence[Step], *, tol: float | None) -> Evolution:
        """`tol` is in the array's units."""
        channels = self._channels
        frames = np.empty((sum(step.is_kept for step in steps), *channels.values.shape))
        bounds = np.zeros(len(frames))
        is_converged = True
        moving = [step for step in steps if step.share > 0]  # the others are at the time 0
        for number in range(len(channels.values)):
            picture = channels.scaled(number)
            is_still = picture.scale == 0 or self._smoothing.weight == 0 or not moving
            first = len(frames) if is_still else len(steps) - len(moving)
            if first > 0:
                frames[:first, number] = self._inpainted(number, picture)
            if is_still:
                self._solves_done += len(steps)
                continue
            found = self._evolve(number, picture, moving, tol=tol, out=frames[first:, number])
            bounds[first:] = np.hypot(bounds[first:], found.bounds)
            is_converged &= found.is_converged
        self._restore_unknown(frames)
        return Evolution(frames=frames, bounds=bounds, is_converged=is_converged)

    def _evolve(
        self,
        number: int,
        picture: ScaledPicture,
        steps: Sequence[Step],
        *,
        tol: float | None,
        out: np.ndarray,
    ) -> Evolution:
        """Of one picture. Its bounds are its parts of the whole array's, which add as squares."""
        energy = self._energy(number, picture)
        step_tol = tol and tol / picture.scale / len(steps)
        minimiser = self._minimiser(energy, share=max(step.share for step in steps), tol=step_tol)
        mean = energy.mean(picture.data)
        states = follow(minimiser, picture.data, steps, step_tol=step_tol)
        bounds: list[float] = []
        for step, state in zip(steps, states, strict=True):
            self._after_a_solve()
            if step.is_kept:
                # The exact result has the data's mean, so this shift can only bring u nearer.
                u = minimiser.slab.gather(state.u)
                picture.unscale(u, shift=mean - energy.mean(u), out=out[len(bounds)])
                bounds.append(state.bound * picture.scale + len(steps) * picture.rounding)
        part = math.sqrt(energy.known_count / self._channels.known_count)
        return Evolution(
            frames=out, bounds=part * np.array(bounds), is_converged=state.is_converged
        )

    def _inpainted(self, number: int, picture: ScaledPicture) -> np.ndarray:
        """The limit of small weights: the known pixels as they are, and the least variation."""
        values = self._channels.values[number]
        if picture.known is None:
            return values
        u = picture.data
        if picture.scale > 0:
            energy = Energy(
                shape=u.shape,
                weights=np.array(_INPAINTING_WEIGHT * usual_contrast(u)),
                slopes=self._slopes(u.shape),
                fidelity=picture.known,
            )
            minimiser = self._minimiser(energy, share=1, tol=None)
            u = minimiser.slab.gather(minimiser.solve(u[minimiser.slab.held], share=1, tol=None).u)
        return np.where(picture.known, values, picture.centre + picture.scale * u)

    def with_noise(self, plan: Plan, *, start: np.ndarray | None) -> Uncertainty:
        """The paths start at these rows, or else at the data."""
        channels = self._channels
        mean = np.empty(channels.values.shape)
        deviation = np.zeros(channels.values.shape)
        variances = np.zeros(2)  # summed over the pixels: of X, and of its estimated mean
        for number in range(len(channels.values)):
            picture = channels.scaled(number, least_scale=plan.deviation * channels.white)
            energy = self._energy(number, picture)
            x = picture.data
            if start is not None:
                x = (start[number] - picture.centre) / picture.scale
                x[~np.isfinite(x)] = 0  # in channels that have only holes
            unit = channels.white / picture.scale
            paths = Paths(plan, energy, picture.data, number=number, unit=unit)
            minimiser = self._minimiser(plan.step_energy(energy), share=plan.tau / 2, tol=None)
            found = paths.statistics(minimiser, x, after_a_step=self._after_a_solve)
            picture.unscale(found.mean, shift=0, out=mean[number])
            deviation[number] = picture.scale * np.sqrt(found.variance)
            in_noise = (unit * plan.deviation) ** -2
            variances += in_noise * found.variance.sum(), in_noise * found.variance_of_mean.sum()
        self._restore_unknown(mean)
        np.copyto(deviation, np.nan, where=channels.unknown_channels())
        effective = variances[0] / variances[1] if variances[1] > 0 else plan.samples
        return Uncertainty(mean=mean, deviation=deviation, effective_samples=float(effective))

    def _energy(self, number: int, picture: ScaledPicture) -> Energy:
        """Lengths are in units of the finest spacing."""
        smoothing = self._smoothing
        finest = min(smoothing.spacing, default=1.0)
        unit = self._channels.white / picture.scale
        weights = np.array(min(smoothing.weight * unit / finest, _LARGEST))
        if smoothing.factors is not None:
            weights = weights * smoothing.factors[number].mean(axis=1, keepdims=True, dtype=float)
        return Energy(
            shape=picture.data.shape,
            weights=np.array(weights.clip(_SMALLEST, _LARGEST), order="C"),
            slopes=self._slopes(picture.data.shape),
            eps=min(smoothing.eps * unit * finest, _LARGEST),
            fidelity=None if picture.known is None else np.ascontiguousarray(picture.known),
        )

    def _slopes(self, shape: tuple[int, ...]) -> tuple[float, ...]:
        spacing = self._smoothing.spacing
        sizes = iter(spacing)
        return tuple(min(spacing) / next(sizes) if shape[k] > 1 else 0.0 for k in SPACE_AXES)

    def _minimiser(self, energy: Energy, *, share: float, tol: float | None) -> Minimiser:
        """For solves with at most this share of the weights, each to `tol`."""
        if self._newton is not None:
            self._newton.restart(energy)
            return self._newton
        if is_solved_exactly(energy, share=share, tol=tol):
            return ExactSignal(energy)
        return PrimalDual(self._comm, energy, report=self._report_within_solve)

    def _restore_unknown(self, rows: np.ndarray) -> None:
        """Channels that have only holes stay as they are."""
        if self._channels.holes is not None:
            np.copyto(rows, self._channels.values, where=self._channels.unknown_channels())

    def _after_a_solve(self) -> None:
        self.has_solved = True
        self._report_within_solve(1, "done")
        self._solves_done += 1

    def _report_within_solve(self, share: float, text: str) -> None:
        if self._report is None:
            return
        done = min(self._solves_done, self._solves - 1)
        self._share_reported = max(self._share_reported, (done + share) / self._solves)
        self._report(self._share_reported, f"solve {done + 1} of {self._solves}, {text}")
