"""Progress reports: a bar on a terminal, and plain lines in a log."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import TextIO

from ..core.parallel import Comm
from ..driver.state import State

# After this silence a log gets one more line. Less shows sooner that a job is alive, and makes the
# log of a long job longer.
_QUIET_SECONDS = 30
_ROUNDING = 1e-9  # a share that rounding has left just short of a line still gets that line

_SECONDS_BETWEEN_BARS = 0.1  # less looks smoother, and takes time from steps that are short
_BAR_WIDTH = 10
_FALLBACK_COLUMNS = 80  # a terminal may not know its size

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
        terminal = _open_terminal() if self._is_rank_0 else None
        self._bar = None if terminal is None else _Bar(terminal)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def __call__(self, state: State) -> None:
        share = state.t / state.t_end
        row = state.row
        if row and self._is_due(share):  # the initial value has no row
            step = f"step {state.step}, t {state.t:.4g}, dt {row['dt']:.2e}"
            self._show(share, f"{step}, {row['vertices']} vertices")

    def report(self, share: float, text: str) -> None:
        """Say that `share` of the work, from 0 to 1, is done."""
        if self._is_due(share):
            self._show(share, text)

    def note(self, text: str) -> None:
        """Show a line that stays."""
        if self._bar is not None:
            self._bar.write_line(text)
        elif self._is_rank_0:
            print(text, file=sys.stderr, flush=True)

    def _is_due(self, share: float) -> bool:
        """Note how far the work has got, and return whether to report that."""
        if not self._is_rank_0:
            return False
        silence = monotonic() - self._printed_at
        if self._bar is not None:
            return silence > _SECONDS_BETWEEN_BARS
        lines_before = self._lines_reached  # it falls when a further pass starts from t = 0
        self._lines_reached = int(share * self._lines_planned + _ROUNDING)
        return self._lines_reached > lines_before or silence > _QUIET_SECONDS

    def _show(self, share: float, text: str) -> None:
        if self._bar is not None:
            self._bar.show(min(share, 1), self._title + text)
        else:
            print(f"{share:4.0%} {self._title}{text}", file=sys.stderr, flush=True)
        self._printed_at = monotonic()


class _Bar:
    """One line of a terminal, with the time so far and the time to go. It is wiped at the end."""

    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._width = (os.get_terminal_size(terminal.fileno()).columns or _FALLBACK_COLUMNS) - 1
        self._block = "█" if terminal.encoding.lower() == "utf-8" else "#"
        self._started = monotonic()
        self._pass_started = self._started
        self._share = 0.0
        self.show(0, "")

    def show(self, share: float, text: str) -> None:
        now = monotonic()
        if share < self._share:
            self._pass_started = now
        self._share = share
        remaining = _clock((now - self._pass_started) * (1 - share) / share) if share > 0 else "?"
        blocks = self._block * int(share * _BAR_WIDTH)
        times = f"{_clock(now - self._started)}<{remaining}"
        self._replace_line(f"{share:4.0%}|{blocks:{_BAR_WIDTH}}| {times} {text}")

    def write_line(self, text: str) -> None:
        self._replace_line("")
        self._write(f"\r{text}\n")

    def close(self) -> None:
        self._replace_line("")
        self._write("\r")
        with suppress(OSError):
            self._terminal.close()

    def _replace_line(self, line: str) -> None:
        self._write(f"\r{line:{self._width}.{self._width}}")

    def _write(self, text: str) -> None:
        with suppress(OSError):  # the job goes on if its terminal is closed
            self._terminal.write(text)
            self._terminal.flush()


def _clock(seconds: float) -> str:
    """The time as minutes:seconds, with the hours in front if there are any."""
    minutes, whole_seconds = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return (
        f"{hours}:{minutes:02}:{whole_seconds:02}" if hours else f"{minutes:02}:{whole_seconds:02}"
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
