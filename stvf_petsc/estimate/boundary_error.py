"""What the bound pays for the distance δ between b and the boundary values of the computed X.

By the comparison principle, boundary values that differ by at most a level c change the flow by at
most c. Without viscosity, X may also jump at the boundary, so the rest can be paid as a gap of
2 α (δ - c) on each face. docs/derivation.md has both arguments.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core.parallel import anywhere, collective, largest, total
from ..fem.fields import Field
from ..fem.ranges import Simplices, distances_during, largest_distances, ranges_on
from ..mesh.entities import barycentric_gradients
from ..model.boundary_values import MeshBoundary

_LEVELS = 2.0 ** -np.arange(24)  # the shares of the largest δ among which c is chosen
# With viscosity, a face is to be refined if its own δ causes this share of the bound.
SHARE_OF_A_FACE = 0.25


@dataclass(frozen=True, kw_only=True)
class BoundaryError:
    """That of one step. `size` is the level times the root of the domain's volume."""

    size: float
    size_by_time: float  # the part of it that shorter steps would remove
    rate_by_time: float  # a residual that would cause as much
    gap: float
    gap_by_time: float
    cell_gaps: np.ndarray  # for the marking
    rests_on_sampling: bool


class BoundaryMeter:
    """Measures δ on the Dirichlet faces of one mesh. All calls are collective."""

    def __init__(self, boundary: MeshBoundary) -> None:
        self._boundary = boundary
        self._mesh = mesh = boundary.mesh
        faces = boundary.faces
        gradients = barycentric_gradients(mesh.geometry, faces.cell)
        inverse_heights = np.linalg.norm(
            gradients[np.arange(len(faces.cell)), faces.opposite], axis=1
        )
        self._areas = mesh.dim * mesh.geometry.volumes[faces.cell] * inverse_heights
        self._faces = Simplices(mesh=mesh, cell=faces.cell, corners=mesh.points[faces.vertices])
        self._root_of_volume = mesh.macro_mesh.volume**0.5
        self._constant_distances: np.ndarray | None = None
        self._rests_on_sampling = False

    def sizes_on_cells(self, x: np.ndarray, t: float) -> np.ndarray:
        """The error that the δ of each cell's faces would cause as a level."""
        sizes = np.zeros(len(self._mesh.cells))
        np.maximum.at(sizes, self._boundary.faces.cell, self._distances_at(x, t))
        return self._root_of_volume * sizes

    def measure(
        self,
        *,
        start: np.ndarray,
        end: np.ndarray,
        times: tuple[float, float],
        lam: float,
        largest_alpha: np.ndarray,
        is_viscous: bool,
        paid_size: float,
        bound: float,
        memory: float,
    ) -> BoundaryError:
        """For a step between two functions. The earlier steps have left the level `paid_size`.

        The level is chosen as if the `bound` so far had to take such gaps for the time `memory`.
        """
        mesh = self._mesh
        faces = self._boundary.faces
        at_end = distances = self._distances_at(end, times[1])
        if self._boundary.values.moves:
            distances = self._distances_during(start, end, times=times, lam=lam)
        level = largest(mesh.comm, distances.max(initial=0))
        prices = 2 * largest_alpha[faces.cell] * self._areas
        if not is_viscous and level > 0:
            paid = paid_size / self._root_of_volume
            levels = np.append((level * _LEVELS).clip(min=min(paid, level)), min(paid, level))
            gaps = total(mesh.comm, *((distances - levels[:, None]).clip(min=0) @ prices))
            bounds = self._root_of_volume * levels + np.sqrt(bound**2 + 2 * memory * np.array(gaps))
            level = float(levels[bounds.argmin()])

        level_at_end = min(largest(mesh.comm, at_end.max(initial=0)), level)
        face_gaps = prices * (at_end - level).clip(min=0)
        gap, gap_at_end = total(
            mesh.comm, prices @ (distances - level).clip(min=0), face_gaps.sum()
        )
        # A gap with which a face is marked when its part of the level is too large.
        sizes = self._root_of_volume * np.minimum(at_end, level) / SHARE_OF_A_FACE
        face_gaps += sizes**2 / (2 * memory * mesh.total_cells)
        return BoundaryError(
            size=self._root_of_volume * level,
            size_by_time=self._root_of_volume * (level - level_at_end),
            rate_by_time=self._root_of_volume * (level - level_at_end) / memory,
            gap=gap,
            gap_by_time=max(gap - gap_at_end, 0),
            cell_gaps=np.bincount(faces.cell, face_gaps, len(mesh.cells)),
            rests_on_sampling=self._rests_on_sampling,
        )

    def _distances_at(self, x: np.ndarray, t: float) -> np.ndarray:
        if self._constant_distances is not None:
            return self._constant_distances
        values = x[self._boundary.faces.vertices]

        def measure(field: Field, rows: np.ndarray) -> tuple[np.ndarray, bool]:
            ranges, is_sampled = ranges_on(field, self._faces[rows], linear=values[rows], t=t)
            return largest_distances(ranges), is_sampled

        distances = self._by_field(measure)
        if not self._boundary.values.moves:
            self._constant_distances = distances
        return distances

    def _distances_during(
        self, start: np.ndarray, end: np.ndarray, *, times: tuple[float, float], lam: float
    ) -> np.ndarray:
        """The function that the bound compares with runs ahead of the linear one, if λ > 0."""
        first = start[self._boundary.faces.vertices]
        last = end[self._boundary.faces.vertices]

        def measure(field: Field, rows: np.ndarray) -> tuple[np.ndarray, bool]:
            faces = self._faces[rows]
            return distances_during(field, faces, first=first[rows], last=last[rows], times=times)

        lead = min(lam * (times[1] - times[0]) / 8, 1)
        return self._by_field(measure) + lead * np.abs(last - first).max(axis=1)

    def _by_field(
        self, measure: Callable[[Field, np.ndarray], tuple[np.ndarray, bool]]
    ) -> np.ndarray:
        """Put together what is measured on the faces of each field."""
        comm = self._mesh.comm
        places = self._boundary.faces.field
        distances = np.empty(len(places))
        has_samples = False
        with collective(comm):
            for place, field in enumerate(self._boundary.values.fields):
                rows = np.flatnonzero(places == place)
                distances[rows], is_sampled = measure(field, rows)
                has_samples |= is_sampled
        self._rests_on_sampling |= anywhere(comm, has_samples)
        return distances.clip(min=0)
