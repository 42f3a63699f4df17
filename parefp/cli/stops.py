"""Signals and the wall-time budget, as a `stop` function."""

import signal
import time
from contextlib import suppress
from pathlib import Path


class Requests:
    """True once this rank has been told to stop. The handlers only take note."""

    def __init__(self, budget: float | None) -> None:
        self.request_file: Path | None = None  # SIGUSR2 makes it, to ask for a checkpoint
        self._deadline = None if budget is None else time.monotonic() + budget
        self._signalled = False
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._note)
        signal.signal(signal.SIGUSR2, self._ask)

    def _note(self, *_: object) -> None:
        self._signalled = True

    def _ask(self, *_: object) -> None:
        if self.request_file:
            with suppress(OSError):
                self.request_file.touch()

    def __call__(self) -> bool:
        return self._signalled or (
            self._deadline is not None and time.monotonic() >= self._deadline
        )
