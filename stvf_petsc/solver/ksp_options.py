"""Reading a KSP's options again, after a change of mesh has reset it."""

from collections.abc import Collection, Mapping
from typing import Any

from petsc4py import PETSc

from ..core.options.database import ABSENT, default_options, given_value, temporary_options

_VIEWER_OPTIONS = "ksp_view", "ksp_converged_reason", "ksp_converged_rate"
_STREAMS = "", "stdout", "stderr"


def read_again(ksp: PETSc.KSP, *, given: Collection[str], defaults: Mapping[str, Any]) -> None:
    """A reset makes it forget its viewers, but not its monitors. Collective."""
    changes: dict[str, Any] = {}
    for name in given:
        if name.startswith("ksp_monitor"):
            changes[name] = ABSENT
        elif name.startswith(_VIEWER_OPTIONS):
            changes[name] = _appending(given_value(name) or "") or None
    with temporary_options(changes), default_options(defaults):
        ksp.setFromOptions()


def _appending(viewer: str) -> str:
    """A viewer, spelt as type:file:format:mode, which keeps what its text file already holds."""
    kind, file, layout, *_ = [*viewer.split(":"), "", ""]
    if kind not in ("", "ascii") or file in _STREAMS:
        return viewer
    return f"ascii:{file}:{layout}:append"
