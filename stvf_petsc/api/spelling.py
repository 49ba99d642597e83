"""Catching misspelt PETSc options, which PETSc would pass over in silence."""

import re
import warnings
from collections.abc import Iterable

from ..core import petsc
from ..core.errors import StvfWarning, closest
from ..core.options.database import full_name
from ..core.options.declaration import PREFIX
from ..core.parallel import Comm
from ..driver.state import State
from .configure import ALL_OPTIONS, unknown_option

_OF_A_PETSC_CLASS = re.compile(
    r"(^|_)(snes|ksp|pc|mat|vec|dm|sf|log|options|malloc|memory|objects|draw|viewer|info)(_|$)"
)
# PETSc reads these when it ends, after our check.
_READ_AT_EXIT = re.compile(
    r"log_(view|view_memory|trace|sync|exclude|include)|options_(left|view)|memory_view"
    r"|malloc_(dump|view)|objects_dump|citations|get_total_flops|mpidump"
)
_COMMON_BY_PREFIX = {
    "snes": "type rtol atol stol max_it max_funcs monitor monitor_short view converged_reason "
    "linesearch_type linesearch_monitor ksp_ew lag_jacobian lag_preconditioner test_jacobian",
    "ksp": "type rtol atol divtol max_it monitor monitor_true_residual view converged_reason "
    "norm_type gmres_restart",
    "pc": "type factor_levels factor_shift_type factor_mat_solver_type factor_mat_ordering_type "
    "gamg_type gamg_threshold gamg_reuse_interpolation hypre_type asm_overlap asm_type mg_levels",
    "sub": "pc_type ksp_type pc_factor_levels",
    "mg_levels": "pc_type ksp_type ksp_max_it",
    "dm": "view",
    "mat": "view",
    "log": "view",
    "options": "left view file",
}
_COMMON = [
    f"{prefix}_{name}" for prefix, names in _COMMON_BY_PREFIX.items() for name in names.split()
]

# How alike two names must be, from 0 to 1. A guess that stops the run needs more than a hint does.
_LIKENESS_WITHOUT_PREFIX = 0.9
_LIKENESS_TO_STOP = 0.8
_LIKENESS_FOR_A_HINT = 0.7


class SpellingCheck:
    """A monitor that looks for options that nobody has read. All calls are collective.

    Such an option stops the run if it belongs to no PETSc class or, after the first step, if it is
    nearly a common one. Nothing has been written by then. Others get a warning at the end.
    """

    sees_every_step = False

    def __init__(self, comm: Comm, names: Iterable[str]) -> None:
        self._names = [
            name for name in names if name not in ALL_OPTIONS and not _READ_AT_EXIT.fullmatch(name)
        ]
        self._reports = comm.rank == 0
        self._has_seen_a_state = False
        self._has_seen_a_step = False
        for name in self._unread(comm):
            if not _OF_A_PETSC_CLASS.search(name):
                guess = closest(PREFIX + name, ALL_OPTIONS, _LIKENESS_WITHOUT_PREFIX)
                guess = guess or closest(name, [*ALL_OPTIONS, *_COMMON], _LIKENESS_FOR_A_HINT)
                raise unknown_option(name, guess)

    def __call__(self, state: State) -> None:
        if not self._has_seen_a_state:  # no solve has read anything yet
            self._has_seen_a_state = True
            return
        self.after_a_step(state.comm)
        if state.t >= state.t_end:
            self.at_the_end(state.comm)

    def after_a_step(self, comm: Comm) -> None:
        if self._has_seen_a_step:
            return
        for name in self._unread(comm):
            if name not in _COMMON and (guess := closest(name, _COMMON, _LIKENESS_TO_STOP)):
                raise unknown_option(name, guess)
        self._has_seen_a_step = True

    def at_the_end(self, comm: Comm) -> None:
        unread = self._unread(comm)
        self._names = []  # one warning will do for all passes and samples
        if unread and self._reports:
            listed = ", ".join(f"-{name}" for name in unread)
            message = f"nothing read {listed}. Check the spelling, and the solver types"
            warnings.warn(message, StvfWarning, stacklevel=1)

    def _unread(self, comm: Comm) -> list[str]:
        if not self._names:
            return []
        read_here = [name for name in self._names if petsc.option_used(full_name(name))]
        read_anywhere = comm.allreduce(read_here)  # adding lists joins them
        return [name for name in self._names if name not in read_anywhere]
