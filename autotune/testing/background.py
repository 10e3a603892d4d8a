"""Serves a soft plant from a thread of its own, so that the calling test needs no event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from simulators.servers import Served, serve
from simulators.soft_plant import SoftPlant

T = TypeVar("T")


class BackgroundServers:
    """Listening on free loopback ports once constructed. The plant may then be touched only through `call`."""

    def __init__(self, plant: SoftPlant) -> None:
        started: Future[Served] = Future()
        self._stop: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(plant, started)), name="soft PLC", daemon=True
        )
        self._thread.start()
        try:
            self.served = started.result()
        except BaseException:
            self.close()
            raise

    def call(self, function: Callable[[], T]) -> T:
        """Run it between two requests, or here and now once the servers have stopped."""

        async def between_requests() -> T:
            return function()

        if self._stop.done():
            return function()
        return asyncio.run_coroutine_threadsafe(between_requests(), self._event_loop).result()

    def close(self) -> None:
        if not self._stop.done():
            self._stop.set_result(None)
        self._thread.join()

    async def _serve(self, plant: SoftPlant, started: Future[Served]) -> None:
        self._event_loop = asyncio.get_running_loop()
        try:
            async with serve(plant, free_ports=True) as served:
                started.set_result(served)
                await asyncio.wrap_future(self._stop)
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)
