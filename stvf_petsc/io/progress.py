"""A bar on a terminal, and plain lines in a log."""

import os
import sys
from pathlib import Path
from time import monotonic
from typing import Any

from ..driver.state import State
from ..parallel import Comm

QUIET = 30  # seconds, after which a log gets one more line


class Progress:
    """Reports on rank 0's standard error. As a monitor, it follows a path."""

    def __init__(self, comm: Comm, title: str = "", lines: int = 10) -> None:
        """A log gets about so many `lines`."""
        self._title, self._planned = title, lines
        self._speaks, self._bar = comm.rank == 0, None
        self._lines, self._last = 0, monotonic()
        if self._speaks and (width := _terminal_width()):
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining} {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, ncols=width - 1, nrows=9, leave=False)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def __call__(self, state: State) -> None:
        if row := state.row:
            text = f"step {state.step}, t {state.t:.4g}, dt {row['dt']:.2e}"
            self.report(state.t / state.t_end, f"{text}, {row['vertices']} vertices")

    def report(self, share: float, text: str) -> None:
        """Say that `share` of the work is done."""
        lines, text = int(share * self._planned + 1e-9), self._title + text
        self._lines = min(self._lines, lines)  # a further pass starts from 0
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(min(share, 1) - self._bar.n)
        elif self._speaks and (lines > self._lines or monotonic() > self._last + QUIET):
            print(f"{share:4.0%} {text}", file=sys.stderr, flush=True)
            self._lines, self._last = lines, monotonic()


def _terminal_width() -> int:
    """The width of the terminal that standard error ends in, or 0.

    mpiexec gives its ranks pipes, so under it the question is where the launcher's own goes.
    """
    try:
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        process = Path("/proc", str(os.getppid()))
        if (process / "comm").read_text().startswith("hydra_pmi_proxy"):
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
        launcher = (process / "comm").read_text()
        stream = os.readlink(process / "fd" / "2")
    except (OSError, ValueError):
        return 0
    launched = launcher.startswith(("mpiexec", "mpirun", "orterun", "prterun"))
    return 80 if launched and stream.startswith(("/dev/pts/", "/dev/tty")) else 0
