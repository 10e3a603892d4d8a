"""The time that a soft plant lives by."""

import asyncio


class Clock:
    """Follows whichever event loop is running, real or virtual, and carries on from one event loop to the next."""

    def __init__(self) -> None:
        self._event_loop: asyncio.AbstractEventLoop | None = None
        self._offset = 0.0

    def now(self) -> float:
        """Seconds since an arbitrary origin. They never fall."""
        running = asyncio._get_running_loop()
        if running is not None and running is not self._event_loop:
            self._offset = self._read() - running.time()
            self._event_loop = running
        return self._read()

    def advance(self, seconds: float) -> None:
        if seconds < 0:
            raise ValueError(f"Time cannot go back by {-seconds:g} s.")
        self._offset += seconds

    def _read(self) -> float:
        return self._offset + (self._event_loop.time() if self._event_loop else 0.0)
