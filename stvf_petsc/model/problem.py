"""The equation and its data."""

import copy
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.files.pictures import SUFFIXES
from ..core.options.declaration import PATH_JOB, option, option_values, parse_fields
from ..core.options.docstrings import documents_options
from ..core.options.kinds import (
    NAME,
    NOT_NEGATIVE,
    POSITIVE,
    choice,
    integer,
    number_or_field,
    several,
    unparsed,
)
from ..core.parallel import Comm, warn
from ..fem.fields import FieldLike
from ..fem.grid import Grid
from ..mesh.macro import Mesh
from .boundary import dirichlet_faces
from .boundary_values import by_part
from .coefficients import Coefficients
from .data import Data
from .noise.modes import ListedModes, Modes, listed
from .noise.spectrum import DEFAULT_MODES, SpectralModes

DEFAULT_EPS = 2**-5  # the paper's

_FIELD = unparsed(syntax="field", python_type="field")
# Outside this range, ε² underflows or overflows.
_SMALLEST_EPS = 1e-150
_LARGEST_EPS = 1e150
_PICTURE_SUFFIXES = tuple(suffix for suffix in SUFFIXES if suffix != ".npy")
_NOTICEABLE_STRETCH = 1.02  # less may come from a picture's whole numbers of pixels


class DefaultTime(float):
    """An end time that the user has not given, and that `-stvf_steady` may therefore replace."""


@documents_options()
@dataclass(frozen=True, eq=False)
class Problem:
    """The stochastic total variation flow on a mesh.

    The equation is dX = div(α ∇X / |∇X|_ε + ν ∇X) dt - λ (X - g) dt + f dt + Σ_k σ_k dW_k, where
    |p|_ε = sqrt(|p|² + ε²). X starts at x0, and equals b on the Dirichlet boundary. All ranks of
    the mesh make the problem together, with the same arguments.

    A field is any of these: a number; a formula in x, y and z; a function that maps points of shape
    (n, d) to n values; the path of a file; a `Solution`; an array of values at `mesh.points`.
    A function for `sigma` may also have parameters named `t`, `X` and `W`. One for `g`,
    `source` or `boundary_values` may have `t`.

    Parameters
    ----------
    mesh : Mesh
        The macro mesh, which every mesh of a run refines.
    <options>

    Raises
    ------
    InputError
        If a value is out of range, a formula or file cannot be read, or a boundary part does not
        exist.

    Examples
    --------
    >>> mesh = stvf.Mesh.square(8)
    >>> problem = stvf.Problem(mesh, lam=200, g="x < y", sigma=["0.1*x", "0.1*y"])
    >>> problem.t_end
    0.05
    """

    mesh: Mesh
    _: KW_ONLY
    eps: float = option(POSITIVE, "the regularisation ε", default=DEFAULT_EPS)
    lam: FieldLike = option(
        number_or_field(NOT_NEGATIVE),
        "the weight λ of the pull towards g, which may vanish on a part of the domain",
        default=0.0,
        name="lambda",
    )
    t_end: float = option(POSITIVE, "the end time", default=DefaultTime(0.05), resumable=PATH_JOB)
    x0: FieldLike = option(_FIELD, "the initial value", default=0)
    g: FieldLike = option(_FIELD, "the datum, towards which λ pulls; it may depend on t", default=0)
    source: FieldLike = option(_FIELD, "the source f, which may depend on t", default=0)
    alpha: FieldLike = option(
        number_or_field(POSITIVE), "the weight α of the total variation", default=1.0
    )
    viscosity: FieldLike = option(number_or_field(NOT_NEGATIVE), "the viscosity ν", default=0.0)
    g_noise: float = option(
        NOT_NEGATIVE,
        "the amplitude of the uniform noise ξ that is added to g at the macro vertices",
        default=0.0,
    )
    sigma: Any = option(
        unparsed(syntax="field;...", python_type="field or list of fields"),
        "the modes σ_k of the noise, which may also depend on t, X and W",
    )
    spectrum: Any = option(
        unparsed(syntax="formula", python_type="str, array or function of mu"),
        "the variances of a Q-Wiener process, as a formula in a mode's number k or its eigenvalue "
        "mu of -Δ; σ, if given, multiplies the process",
    )
    modes: int | None = option(
        integer(at_least=1, at_most=100_000),
        "the number of the spectrum's modes",
        default_text=str(DEFAULT_MODES),
    )
    boundary: str | None = option(
        choice("dirichlet", "neumann"),
        "the condition on the whole boundary",
        default_text="dirichlet",
    )
    dirichlet: Any = option(
        several(NAME), "the boundary parts on which X = b; the rest of the boundary is Neumann"
    )
    boundary_values: Any = option(
        unparsed(syntax="field|part=field;...", python_type="field or dict of fields"),
        "the values b on the Dirichlet boundary, which may depend on t; parts that are named here "
        "count as named in -stvf_dirichlet",
        default=0,
    )
    exact: FieldLike | None = option(
        _FIELD,
        "a known solution, which may depend on t and W; the final L² distance to it is reported",
    )

    dirichlet_faces: np.ndarray = field(init=False, repr=False)
    data: Data = field(init=False, repr=False)
    is_end_given: bool = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise InputError(
                f"a Problem takes a Mesh first, such as Mesh.square(32), not {self.mesh!r}"
            )
        object.__setattr__(self, "is_end_given", not isinstance(self.t_end, DefaultTime))
        parse_fields(self)
        if not _SMALLEST_EPS < self.eps < _LARGEST_EPS:
            raise InputError(f"-stvf_eps {self.eps:g} has no square in double precision. Rescale")
        faces = dirichlet_faces(
            self.mesh,
            boundary=self.boundary,
            parts=self.dirichlet,
            valued=list(by_part(self.boundary_values) or ()),
        )
        object.__setattr__(self, "dirichlet_faces", faces)
        object.__setattr__(self, "data", self._read_data())
        if self.data.boundary_values is not None and len(faces) == 0:
            raise InputError(
                "-stvf_boundary_values needs a Dirichlet boundary. Leave out -stvf_boundary "
                "neumann, or name the parts, as in left=1;right=0"
            )
        self._warn_of_stretched_pictures()

    @property
    def coefficients(self) -> Coefficients:
        """λ and ε, and the scales of the other coefficients."""
        data = self.data
        lam = data.extents["lam"]
        viscosity = data.extents["viscosity"]
        is_field = "lam" in data.coefficients
        viscous_rate = 0.0
        if viscosity.mean > 0:
            slowest_mode = (np.pi / self.mesh.bounding_box[1].max()) ** 2
            viscous_rate = viscosity.mean * (data.friedrichs_constant or float(slowest_mode))
        return Coefficients(
            lam=0.0 if is_field else lam.mean,
            eps=self.eps,
            alpha=data.extents["alpha"].mean,
            field_lam=lam.largest if is_field else 0.0,
            added_decay=is_field * lam.least + viscosity.least * data.friedrichs_constant / 2,
            viscous_rate=viscous_rate,
        )

    @property
    def is_random(self) -> bool:
        """Whether its samples differ."""
        return self.data.sigma.count > 0 or self.g_noise > 0

    def on(self, comm: Comm) -> "Problem":
        """The same problem for the ranks of another communicator. No file is read again."""
        return with_unchecked(self, mesh=self.mesh.on(comm))

    def description(self) -> dict[str, Any]:
        """The problem in plain values, under the names of its options."""
        data = self.data
        described = {"mesh": self.mesh.name.strip("'"), **option_values(self)}
        described["x0"] = data.x0.description
        described["g"] = data.g.description
        described["sigma"] = data.sigma.description
        described["source"] = 0 if data.source is None else data.source.description
        on_boundary = data.boundary_values
        described["boundary_values"] = 0 if on_boundary is None else on_boundary.description
        for name, extent in data.extents.items():
            coefficient = data.coefficients.get(name)
            is_field = coefficient is not None and coefficient.constant is None
            value = coefficient.description if coefficient and is_field else extent.mean
            described["lambda" if name == "lam" else name] = value
        if data.exact is not None:
            described["exact"] = data.exact.description
        if self.boundary is None:
            has_parts = self.dirichlet is not None or by_part(self.boundary_values)
            described["boundary"] = "neumann" if has_parts else "dirichlet"
        if isinstance(data.sigma, SpectralModes) and not isinstance(self.spectrum, str):
            described["spectrum"] = data.sigma.eigenvalues.tolist()
        return described

    def _read_data(self) -> Data:
        """Collective, as a field may be a file."""
        return Data.read(
            self.mesh,
            self.dirichlet_faces,
            x0=self.x0,
            g=self.g,
            sigma=self._read_noise(),
            exact=self.exact,
            source=self.source,
            boundary_values=self.boundary_values,
            coefficients={"alpha": self.alpha, "viscosity": self.viscosity, "lam": self.lam},
        )

    def _warn_of_stretched_pictures(self) -> None:
        """Collective."""
        fields = self.data.fields
        grids = {each.file: each.given for each in fields if isinstance(each.given, Grid)}
        for file, grid in grids.items():
            # A bare array has no shape in space.
            is_picture = file is not None and file.lower().endswith(_PICTURE_SUFFIXES)
            if is_picture and grid.stretch > _NOTICEABLE_STRETCH:
                warn(
                    self.mesh.comm,
                    f"'{file}' is stretched by a factor of {grid.stretch:.3g} to fill the mesh. "
                    "To keep its shape, give the picture as -stvf_mesh too, or use Mesh.box",
                )

    def _read_noise(self) -> Modes:
        sigma = ListedModes(listed(self.sigma), self.mesh)
        if self.spectrum is not None:
            return SpectralModes(
                spectrum=self.spectrum,
                count=self.modes,
                mesh=self.mesh,
                neumann=len(self.dirichlet_faces) == 0,
                factor=sigma,
            )
        if self.modes is not None:
            raise InputError("-stvf_modes counts the modes of a spectrum. Give -stvf_spectrum too")
        return sigma


def with_unchecked(problem: Problem, **changes: Any) -> Problem:
    """The same problem with values on which its data do not depend. No file is read again."""
    twin = copy.copy(problem)
    for name, value in changes.items():
        object.__setattr__(twin, name, value)
    return twin
