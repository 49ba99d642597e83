"""The shape of each type of element, which is all that matters of it here."""

import re
from dataclasses import dataclass

from .keywords import UnreadConstruct

_LINES = {2: "line", 3: "line"}
_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLIDS = {
    4: "tetra",
    10: "tetra",
    5: "pyramid",
    6: "wedge",
    15: "wedge",
    8: "hexahedron",
    20: "hexahedron",
    27: "hexahedron",
}
_SHELL = r"(?:S|DS|STRI|M3D|SFM3D|R3D)(\d)"
# In these families the name has the number of nodes. What follows that says how they integrate.
_FAMILIES = [
    (r"(?:T[23]D|DCC?1D|AC1D|R2D|RAX|RB[23]D|DCCAX)(\d)", _LINES),
    (r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC|EMC|COH|WARP)(?:2D|AX))(\d)", _SURFACES),
    (_SHELL, _SURFACES),
    (r"F3D([68])", _SOLIDS),  # F3D4 is a solid in CalculiX, and a face in Abaqus
    (r"(?:(?:C|DCC?|AC|EM?C|FC|QC?|COH)3D|SC|CSS)(\d+)", _SOLIDS),
]
# Beams and axisymmetric shells have their order in the name. Only order 2 has a middle node.
_LINE_OF_ORDER = re.compile(r"(?:(?:B|PIPE|ELBOW)[23]|D?SAX|(?:SF)?MG?AX)([123])")
_DISCRETE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT|D$")

# The corners of the faces S1, S2, ... of each shape.
_FACES = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
}
_FACE_LABEL = re.compile(r"(S|E|END)(\d)")
_SHELL_SIDES = 2  # CalculiX calls them S1 and S2, and a shell's edges S3, S4, ...


@dataclass(frozen=True)
class ElementType:
    shape: str
    node_count: int
    is_shell: bool = False

    def faces(self, label: str) -> list[list[int]]:
        """The corners of the faces that a label such as S2 means. No label means all faces."""
        if self.shape not in _FACES:
            raise ValueError(f"a *Surface has a face of a collapsed {self.shape}")
        faces = _FACES[self.shape]
        if not label:
            return faces
        match = _FACE_LABEL.fullmatch(label)
        if not match:  # such as SPOS, a shell's upper side
            return []
        number = int(match[2])
        if self.is_shell and match[1] == "S":
            number -= _SHELL_SIDES
        if number > len(faces):
            raise ValueError(f"a *Surface has the face {label} of a {self.shape}")
        return [faces[number - 1]] if number > 0 else []


def element_type(name: str) -> ElementType | None:
    """The type with this name in upper case, or None for a spring, a point mass or the like."""
    if _DISCRETE.match(name):
        return None
    if match := _LINE_OF_ORDER.match(name):
        return ElementType("line", node_count=3 if match[1] == "2" else 2)
    for pattern, shapes in _FAMILIES:
        match = re.match(pattern, name)
        if match and (node_count := int(match[1])) in shapes:
            return ElementType(shapes[node_count], node_count, is_shell=pattern == _SHELL)
    raise UnreadConstruct(
        f"the element type {name}",
        remedy="Remove these elements, or give them a type of the same shape, such as CPS3 or C3D4",
    )
