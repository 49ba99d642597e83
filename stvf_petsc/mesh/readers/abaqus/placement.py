"""The rigid motions that put nodes and instances in their places."""

from dataclasses import dataclass, field

import numpy as np

from ..number_lines import NumberLines

_Z_AXIS = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True)
class Placement:
    """The map x ↦ origin + x @ axes."""

    origin: np.ndarray = field(default_factory=lambda: np.zeros(3))
    axes: np.ndarray = field(default_factory=lambda: np.eye(3))  # one in each row

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


def of_instance(lines: NumberLines) -> Placement:
    """The data of *Instance: a shift, and after it a turn about the axis through two points."""
    if len(lines) == 0:
        return Placement()
    shift = lines.padded(0, 3)[0]
    if len(lines) == 1:
        return Placement(origin=shift)
    start, end, (degrees,) = np.split(lines.padded(0, 7)[1], [3, 6])
    if degrees == 0:
        return Placement(origin=shift)
    axis = _direction(end - start, "*Instance")
    cosine, sine = _cosine_and_sine(degrees)
    # Rodrigues' formula, for each of the three unit vectors.
    axes = (
        cosine * np.eye(3) + sine * np.cross(axis, np.eye(3)) + (1 - cosine) * np.outer(axis, axis)
    )
    return Placement(origin=start + (shift - start) @ axes, axes=axes)


def of_system(lines: NumberLines) -> Placement:
    """The data of *System: the origin, a point on the x axis, and a point in the x-y plane."""
    if len(lines) == 0:
        return Placement()
    origin, on_x_axis = lines.padded(0, 6)[0].reshape(2, 3)
    if lines.lengths[0] <= len(origin):
        return Placement(origin=origin)
    z_axis = _Z_AXIS
    if len(lines) > 1:
        in_plane = lines.padded(0, 3)[1]
        z_axis = _direction(np.cross(on_x_axis - origin, in_plane - origin), "*System")
    y_axis = _direction(np.cross(z_axis, on_x_axis - origin), "*System")
    return Placement(origin=origin, axes=np.array([np.cross(y_axis, z_axis), y_axis, z_axis]))


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """Rows of a radius, an angle in degrees and z, as x, y and z."""
    radius, degrees, z = points.T
    cosine, sine = _cosine_and_sine(degrees)
    return np.column_stack([radius * cosine, radius * sine, z])


def _cosine_and_sine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """They are exact at right angles, so that a turned plate lies in a coordinate plane."""
    is_right = degrees % 90 == 0
    cosine = np.cos(np.radians(degrees))
    sine = np.sin(np.radians(degrees))
    return np.where(is_right, cosine.round(), cosine), np.where(is_right, sine.round(), sine)


def _direction(vector: np.ndarray, keyword: str) -> np.ndarray:
    if not vector.any():
        raise ValueError(f"the points under {keyword} define no axis")
    return vector / np.linalg.norm(vector)
