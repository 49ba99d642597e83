"""Coordinates in the plane of a flat surface, or along a straight curve, that keep all lengths."""

from dataclasses import dataclass

import numpy as np

from .rounding import rounding_error

_AXES = "xyz"
# However few digits a mesh has, it is curved if it is thicker than this share of its length, or
# than that share of its width.
_MOST_OF_LENGTH = 3e-3
_MOST_OF_WIDTH = 1e-2
# An axis gives a new one its direction if at least this much of it lies in the plane. The number is
# below 1 / √3, so that some axis does, and no usual angle has it, so that rounding does not decide.
_LEAST_PROJECTION = 0.3


@dataclass
class Frame:
    """Orthonormal axes in the plane or line of a mesh. Their origin is nearest to the old one."""

    axes: np.ndarray  # a row for each new axis, in the old coordinates
    thickness: float = 0.0  # how far the mesh extends across the plane, if that is worth a word

    @property
    def is_standard(self) -> bool:
        """Whether the new coordinates are just the first of the old ones."""
        return np.array_equal(self.axes, np.eye(self.axes.shape[1])[: len(self.axes)])

    def note(self, name: str) -> str:
        """Tell the user what the coordinates of the mesh `name` mean."""
        where = "on a line that is not along x"
        if len(self.axes) == 2:
            where = "in a plane other than z = constant"
        if self.thickness > 0:
            where += f", to within {self.thickness:.1g}, which is taken for rounding"
        meanings = [
            f"{new} stands for its {_linear_form(axis)}"
            for new, axis in zip(_AXES, self.axes, strict=False)
        ]
        return (
            f"{name} lies {where}. Lengths are kept, and in formulas and results "
            + ", and ".join(meanings)
        )


def find_frame(points: np.ndarray, cells: np.ndarray) -> Frame | None:
    """The frame in which the cells lie up to rounding, or None if they are curved."""
    dim = cells.shape[1] - 1
    vertices = points[np.flatnonzero(np.bincount(cells.ravel()))]
    usual_error = rounding_error(vertices)
    extents = np.ptp(vertices, axis=0)
    if _is_thin(extents, dim, usual_error):
        longest = np.argsort(-extents, kind="stable")[:dim]
        return Frame(axes=np.eye(len(extents))[np.sort(longest)])

    centred = vertices - vertices.mean(axis=0)
    _, _, directions = np.linalg.svd(centred, full_matrices=False)
    extents = np.ptp(centred @ directions.T, axis=0)
    if not _is_thin(extents, dim, rounding_error(vertices, least_digits=1)):
        return None
    thickness = extents[dim:].max(initial=0)
    return Frame(
        axes=_nearest_axes(directions[:dim]),
        thickness=thickness if thickness > usual_error else 0.0,
    )


def _is_thin(extents: np.ndarray, dim: int, error: float) -> bool:
    """Whether all but the `dim` largest extents may come from a rounding `error`."""
    descending = np.sort(extents)[::-1]
    limit = min(error, _MOST_OF_LENGTH * descending[0], _MOST_OF_WIDTH * descending[dim - 1])
    return bool((descending[dim:] <= limit).all())


def _nearest_axes(directions: np.ndarray) -> np.ndarray:
    """Project the old axes, in their order, on the span of `directions`, and orthonormalise them.

    So the axes depend on the plane alone, and two meshes in one plane get the same coordinates.
    """
    projector = directions.T @ directions
    axes = []
    for old_axis in range(len(projector)):
        length = np.linalg.norm(projector[old_axis])
        if length >= _LEAST_PROJECTION:
            axis = projector[old_axis] / length
            axes.append(axis)
            projector = projector - np.outer(axis, axis)
    return np.array(axes)


def _linear_form(axis: np.ndarray) -> str:
    """The coordinate along an axis as a formula, such as `0.6*x - 0.8*z`."""
    terms = [
        name if factor == 1 else f"{factor:g}*{name}"
        for factor, name in zip(axis.round(6), _AXES, strict=False)
        if factor != 0
    ]
    return " + ".join(terms).replace("+ -", "- ")
