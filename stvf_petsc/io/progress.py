"""Progress reports: a bar on a terminal, and plain lines in a log."""

import os
import sys
from pathlib import Path
from time import monotonic
from typing import Any, TextIO

from ..core.parallel import Comm
from ..driver.state import State

# After this silence a log gets one more line. Less shows sooner that a job is alive, and makes the
# log of a long job longer.
_QUIET_SECONDS = 30
_ROUNDING = 1e-9  # a share that rounding has left just short of a line still gets that line

_BAR_FORMAT = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}"
# A terminal may not know its size. The bar takes one row, so any height that is not tiny will do.
_FALLBACK_COLUMNS = 80
_ASSUMED_ROWS = 9

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun")
_MPICH_PROXY = "hydra_pmi_proxy"  # stands between MPICH's launcher and its ranks
_TERMINAL_DEVICES = ("/dev/pts/", "/dev/tty")


class Progress:
    """A context that reports on rank 0's standard error. As a monitor, it follows a path.

    Each report starts with `title`. A log gets about as many reports as `lines` says.
    """

    def __init__(self, comm: Comm, title: str = "", lines: int = 10) -> None:
        self._title = title
        self._is_rank_0 = comm.rank == 0
        self._lines_planned = lines
        self._lines_reached = 0
        self._printed_at = monotonic()
        self._terminal = _open_terminal() if self._is_rank_0 else None
        self._bar = None if self._terminal is None else _new_bar(self._terminal)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._terminal is not None:
            self._terminal.close()

    def __call__(self, state: State) -> None:
        row = state.row
        if not row:  # the initial value
            return
        text = f"step {state.step}, t {state.t:.4g}, dt {row['dt']:.2e}, {row['vertices']} vertices"
        self.report(state.t / state.t_end, text)

    def report(self, share: float, text: str) -> None:
        """Say that `share` of the work, from 0 to 1, is done."""
        if self._bar is not None:
            self._bar.set_description_str(self._title + text, refresh=False)
            self._bar.update(min(share, 1) - self._bar.n)
        elif self._is_rank_0:
            self._log(share, self._title + text)

    def note(self, text: str) -> None:
        """Show a line that stays."""
        if self._bar is not None:
            self._bar.write(text, file=self._terminal)
        elif self._is_rank_0:
            print(text, file=sys.stderr, flush=True)

    def _log(self, share: float, text: str) -> None:
        lines_due = int(share * self._lines_planned + _ROUNDING)
        silent_too_long = monotonic() > self._printed_at + _QUIET_SECONDS
        if lines_due > self._lines_reached or silent_too_long:
            print(f"{share:4.0%} {text}", file=sys.stderr, flush=True)
            self._printed_at = monotonic()
        self._lines_reached = lines_due  # it falls when a further pass starts from t = 0


def _new_bar(terminal: TextIO) -> Any:
    from tqdm import tqdm

    columns = os.get_terminal_size(terminal.fileno()).columns or _FALLBACK_COLUMNS
    return tqdm(
        total=1.0,
        file=terminal,
        bar_format=_BAR_FORMAT,
        ncols=columns - 1,
        nrows=_ASSUMED_ROWS,
        leave=False,
    )


def _open_terminal() -> TextIO | None:
    """The terminal that standard error ends in, if it does.

    mpiexec gives its ranks pipes, and may hold back a line until it ends. So under it, the bar
    goes straight to the terminal that is the launcher's own standard error.
    """
    try:
        if sys.stderr.isatty():
            return open(os.dup(sys.stderr.fileno()), "w")
        device = _launcher_terminal()
        if device is not None:
            return open(os.open(device, os.O_WRONLY | os.O_NOCTTY), "w")
    except (OSError, ValueError):  # as where there is no /proc, or standard error is closed
        pass
    return None


def _launcher_terminal() -> str | None:
    """The device that the MPI launcher has as its standard error, if that is a terminal."""
    process = Path("/proc", str(os.getppid()))
    if _program_name(process).startswith(_MPICH_PROXY):
        process = _parent(process)
    device = os.readlink(process / "fd" / "2")
    if _program_name(process).startswith(_LAUNCHERS) and device.startswith(_TERMINAL_DEVICES):
        return device
    return None


def _program_name(process: Path) -> str:
    return (process / "comm").read_text()


def _parent(process: Path) -> Path:
    # The file reads "pid (name) state parent ...", and the name may hold spaces and brackets.
    after_name = (process / "stat").read_text().rpartition(")")[2]
    return Path("/proc", after_name.split()[1])
