"""Cells cut again and again into equal simplices, and points that follow the cuts."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np

# Each edge is cut into this many parts. More find a small feature in fewer rounds, and fewer waste
# less on the parts that it leaves alone.
_PARTS_OF_AN_EDGE = {1: 16, 2: 4, 3: 2}


@dataclass(frozen=True, kw_only=True)
class Subcells:
    """Simplices inside some cells. Each has the same `share` of its cell's volume."""

    rows: np.ndarray  # of their cells
    corners: np.ndarray  # [subcell, corner] has the barycentric coordinates in the cell
    share: float

    @classmethod
    def whole(cls, count: int, *, dim: int) -> "Subcells":
        corners = np.tile(np.eye(dim + 1), (count, 1, 1))
        return cls(rows=np.arange(count), corners=corners, share=1.0)

    @property
    def dim(self) -> int:
        return self.corners.shape[1] - 1

    @property
    def width(self) -> float:
        """As a share of the cell's."""
        return self.share ** (1 / self.dim)

    def children(self, is_cut: np.ndarray) -> "Subcells":
        """Those of the first subcell that is cut, then those of the second, and so on."""
        corner_count = self.dim + 1
        pattern = _child_corners(self.dim)
        corners = pattern.reshape(-1, corner_count) @ self.corners[is_cut]
        return Subcells(
            rows=self.rows[is_cut].repeat(len(pattern)),
            corners=corners.reshape(-1, corner_count, corner_count),
            share=self.share / len(pattern),
        )


@dataclass(frozen=True, kw_only=True)
class Probes:
    """Points in subcells at which the field's value is known."""

    subcell: np.ndarray
    barycentric: np.ndarray  # in the subcell
    values: np.ndarray
    is_witness: np.ndarray

    def __add__(self, other: "Probes") -> "Probes":
        return Probes(
            subcell=np.concatenate([self.subcell, other.subcell]),
            barycentric=np.concatenate([self.barycentric, other.barycentric]),
            values=np.concatenate([self.values, other.values]),
            is_witness=np.concatenate([self.is_witness, other.is_witness]),
        )

    def in_children(self, is_cut: np.ndarray) -> "Probes":
        """Those in the subcells that are cut, as probes of `Subcells.children`."""
        kept = is_cut[self.subcell]
        barycentric = self.barycentric.compress(kept, axis=0)
        dim = barycentric.shape[1] - 1
        child = _children_by_slabs(dim)[_slab_codes(barycentric)]
        inverses = _child_inverses(dim)
        cut_before = np.cumsum(is_cut) - 1
        return Probes(
            subcell=cut_before[self.subcell[kept]] * child_count(dim) + child,
            barycentric=np.einsum("pc,pci->pi", barycentric, inverses.take(child, axis=0)),
            values=self.values[kept],
            is_witness=self.is_witness[kept],
        )


def child_count(dim: int) -> int:
    return _PARTS_OF_AN_EDGE[dim] ** dim


@cache
def _child_corners(dim: int) -> np.ndarray:
    """[child, corner] has the barycentric coordinates in the parent (Freudenthal, 1942).

    The parent is the simplex n ≥ x_1 ≥ ... ≥ x_d ≥ 0. A child's corners are a path along the axes
    of the lattice of integers, so cutting again makes no new shapes.
    """
    n = _PARTS_OF_AN_EDGE[dim]
    children = []
    for start, axes in product(product(range(n), repeat=dim), permutations(range(dim))):
        path = np.cumsum([start, *np.eye(dim)[list(axes)]], axis=0)
        barycentric = -np.diff(path, prepend=n, append=0) / n
        if (barycentric >= 0).all():
            children.append(barycentric)
    return np.array(children)


@cache
def _child_inverses(dim: int) -> np.ndarray:
    return np.linalg.inv(_child_corners(dim))


@cache
def _children_by_slabs(dim: int) -> np.ndarray:
    """The child for each code of `_slab_codes`."""
    centroids = _child_corners(dim).mean(axis=1)
    table = np.zeros(_PARTS_OF_AN_EDGE[dim] ** (dim * (dim + 1) // 2), int)
    table[_slab_codes(centroids)] = np.arange(len(centroids))
    return table


def _slab_codes(barycentric: np.ndarray) -> np.ndarray:
    """A number that says between which of the cutting planes each point lies.

    On those planes, x_i or x_i - x_j is an integer. Both are sums of consecutive coordinates.
    """
    dim = barycentric.shape[1] - 1
    n = _PARTS_OF_AN_EDGE[dim]
    codes = np.zeros(len(barycentric), int)
    for first in range(1, dim + 1):
        partial_sums = np.zeros(len(barycentric))
        for last in range(first, dim + 1):
            partial_sums += barycentric[:, last]
            codes = n * codes + (n * partial_sums).astype(int).clip(0, n - 1)
    return codes
