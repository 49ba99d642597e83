"""`problem_from_options`: the problem that a command line describes."""

import re
from collections.abc import Mapping
from typing import Any

from petsc4py import PETSc

from ..core import petsc
from ..core.errors import InputError
from ..core.options.database import give_prefix, given_names, temporary_options
from ..core.parallel import Comm, as_comm
from ..mesh.macro import Mesh
from ..model.presets import DEFAULT_MESH, preset
from ..model.problem import Problem
from .configure import PROBLEM_OPTIONS, given_values, read_options, under_its_prefix

_MAKES_A_PLEX = re.compile("dm_plex_(filename|shape|dim|simplex|box|cell|reference|ball|cylinder)")


@under_its_prefix
def problem_from_options(
    options: Mapping[str, Any] | None = None, *, options_prefix: str | None = None, comm: Any = None
) -> Problem:
    """The problem that `stvf run` would solve with these options. All ranks call it together.

    Parameters
    ----------
    options : dict, optional
        Options by their names on the command line, such as `stvf_mesh`, `stvf_lambda` or
        `dm_plex_filename`. They beat those in PETSc's options database.
    options_prefix : str, optional
        The prefix of this call's options in PETSc's database, as in `solve`.
    comm : mpi4py or petsc4py communicator, optional
        The ranks that share the mesh. Default: all.

    Returns
    -------
    Problem
        What the options do not set has the defaults of `Problem`, on the mesh square:32.

    Raises
    ------
    InputError
        If an option is unknown or has a bad value, or if a file cannot be read.

    Examples
    --------
    >>> options = {"stvf_problem": "ball", "stvf_mesh": "square:8", "stvf_lambda": 50}
    >>> stvf.problem_from_options(options).lam
    50.0
    """
    options = read_options(options)
    arguments = given_values(PROBLEM_OPTIONS, options)
    plex_options = {name: value for name, value in options.items() if name.startswith("dm_")}
    with petsc.plain_errors(), temporary_options(plex_options):
        mesh = _mesh(arguments.pop("mesh", None), as_comm(comm))
    preset_name = arguments.pop("preset", None)
    if preset_name is None:
        return Problem(mesh, **arguments)
    return preset(preset_name, mesh, **arguments)


def _mesh(text: Any, comm: Comm) -> Mesh:
    """The mesh that `-stvf_mesh` names, or that PETSc's options describe."""
    plex_options = [name for name in given_names() if _MAKES_A_PLEX.match(name)]
    if not plex_options:
        return Mesh.from_text(str(text or DEFAULT_MESH), comm=comm)
    if text is not None:
        raise InputError(f"-stvf_mesh and -{plex_options[0]} both give a mesh. Leave one out")
    dm = PETSc.DMPlex().create(petsc.plain(comm))
    try:
        give_prefix(dm)
        dm.setFromOptions()
        return Mesh.from_plex(dm)
    except PETSc.Error as error:
        if "grid generator" not in str(error).lower():
            raise
        raise InputError(
            "this PETSc has no generator of simplices. Use -stvf_mesh square:N, cube:N or a file"
        ) from None
    finally:
        dm.destroy()
