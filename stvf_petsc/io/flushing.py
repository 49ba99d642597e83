"""Getting files on to the disk while the solver goes on."""

import threading
from contextlib import suppress
from pathlib import Path

from ..core.files.access import flush_to_disk

_MOST_THREADS = 8  # if the disk falls further behind, the solver waits for it


class BackgroundFlush:
    """Flushes each file in a thread, since waiting for the disk may take longer than many steps."""

    def __init__(self) -> None:
        self._threads: list[threading.Thread] = []
        self._error: OSError | None = None

    def add(self, path: Path) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= _MOST_THREADS:
            self.wait()
        thread = threading.Thread(target=self._flush, args=(path,))
        thread.start()
        self._threads.append(thread)

    def wait(self) -> None:
        """Return when all files are on the disk, or raise the error that has kept one from it."""
        for thread in self._threads:
            thread.join()
        self._threads = []
        if self._error is not None:
            raise self._error

    def _flush(self, path: Path) -> None:
        try:
            with suppress(FileNotFoundError):  # a further pass has removed it
                flush_to_disk(path)
        except OSError as error:
            self._error = error
