"""How the parts of a mesh are written as the labels of a DMPlex."""

from collections.abc import Collection
from itertools import count

FACE_SETS = "Face Sets"
# It marks the faces of all parts, and tells `Mesh.from_plex` that each part has its own label.
ALL_PARTS = "stvf parts"

# PETSc or we give these labels a meaning, so a part of such a name gets the prefix.
_TAKEN = ("depth", "celltype", "dim", "ghost", "vtk", "periodic_cut", FACE_SETS, ALL_PARTS)
_PREFIX = "part "
_LARGEST_VALUE = 2**31 - 1


def label_of_part(name: str) -> str:
    return _PREFIX + name if name in _TAKEN else name


def part_of_label(label: str) -> str | None:
    """None if no part can have this label."""
    if label in _TAKEN:
        return None
    name = label.removeprefix(_PREFIX)
    return name if name in _TAKEN else label


def face_set_values(names: Collection[str]) -> dict[str, int]:
    """A part that is named by a number has that value. The others count from 1, in their order."""
    values = {name: int(name) for name in names if _is_a_value(name)}
    taken = set(values.values())
    free = (value for value in count(1) if value not in taken)
    return {name: values[name] if name in values else next(free) for name in names}


def _is_a_value(name: str) -> bool:
    return name.isdecimal() and name == str(int(name)) and int(name) <= _LARGEST_VALUE
