"""Which faces of the macro mesh carry the Dirichlet condition."""

from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..mesh.entities import rows
from ..mesh.macro import Mesh


def dirichlet_faces(
    mesh: Mesh, *, boundary: str | None, parts: Sequence[str] | None, valued: Sequence[str] = ()
) -> np.ndarray:
    """The sorted vertices of each face on which X is given, with no face twice.

    `boundary` and `parts` are the values of `-stvf_boundary` and `-stvf_dirichlet`. The `valued`
    parts have boundary values of their own.
    """
    no_faces = mesh.boundary[:0]
    if parts is not None and boundary == "dirichlet":
        raise InputError(
            "-stvf_boundary dirichlet fixes the whole boundary, and -stvf_dirichlet only "
            "parts of it. Give one of them"
        )
    named = [_faces_of_part(mesh, name) for name in [*(parts or ()), *valued]]
    if boundary == "dirichlet" or (boundary is None and parts is None and not valued):
        return mesh.boundary
    return np.unique(np.concatenate([no_faces, *named]), axis=0) if named else no_faces


def _faces_of_part(mesh: Mesh, name: str) -> np.ndarray:
    if name not in mesh.parts:
        known = ", ".join(mesh.parts) or "none: add physical groups of boundary faces"
        raise InputError(f"{mesh.name} has no boundary part '{name}'. It has {known}")
    faces = mesh.parts[name]
    if len(faces) == 0 or not np.isin(rows(faces), rows(mesh.boundary)).all():
        raise InputError(
            f"the part '{name}' of {mesh.name} is empty or not on its boundary. "
            "Name parts that consist of boundary faces"
        )
    return faces
