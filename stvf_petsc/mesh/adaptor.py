"""What the two adaptors have in common."""

from typing import Protocol

import numpy as np

from .bisect import BisectAdaptor
from .local import LocalMesh, MeshChange
from .sbr import PlexAdaptor


class Adaptor(Protocol):
    """Changes a mesh, but never makes it coarser than the macro mesh.

    All calls are collective. They take a flag for each cell, and return None if the mesh stays as
    it is on every rank.
    """

    def refine(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None: ...

    def coarsen(
        self, mesh: LocalMesh, marked: np.ndarray, *, least_saving: float = 0
    ) -> MeshChange | None:
        """The mesh stays as it is, unless more than this share of its vertices would go.

        A mark above 1 allows so many merges of a cell. Siblings on different ranks stay.
        """

    def reunite(self, mesh: LocalMesh, marked: np.ndarray) -> MeshChange | None:
        """Move cells to the rank of the siblings with which `coarsen` is to merge them.

        Their parents may be parted too. Once this returns None, `coarsen` does what it would do on
        one rank.
        """


def make_adaptor(name: str, dim: int) -> Adaptor:
    """The adaptor that `-stvf_adaptor` names."""
    if name == "plex":
        return PlexAdaptor(dim)
    return BisectAdaptor()
