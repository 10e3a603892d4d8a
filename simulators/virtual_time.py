"""An asyncio event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import queue
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar, TypeVarTuple

T = TypeVar("T")
Ts = TypeVarTuple("Ts")

_PATIENCE_SECONDS = 5.0


class _Clock:
    """Stands in for the selector: where that would sleep, this moves the time."""

    def __init__(self) -> None:
        self.now = 0.0
        # Unlike threading.Event, a SimpleQueue may be used from a signal handler.
        self.wake_ups: queue.SimpleQueue[None] = queue.SimpleQueue()

    def select(self, timeout: float | None) -> tuple[()]:
        if timeout is not None:
            self.now += timeout
            return ()
        try:
            self.wake_ups.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            raise RuntimeError("Deadlock in virtual time: every task waits, and no timer is set.") from None
        return ()


class VirtualTimeLoop(asyncio.BaseEventLoop):
    """Starts at time 0, and has no sockets, not even the pair with which asyncio's own loops wake themselves.

    Work for an executor is done on the spot, so it takes no virtual time and runs in a repeatable order. It must
    therefore never wait for the event loop.
    """

    def __init__(self) -> None:
        super().__init__()
        self._selector = _Clock()
        # Coarser than a float's step after years, or a timer could stay for ever just out of reach.
        self._clock_resolution = 1e-7

    def time(self) -> float:
        return self._selector.now

    def run_in_executor(self, executor: Any, func: Callable[[*Ts], T], *args: *Ts) -> asyncio.Future[T]:
        future: asyncio.Future[T] = self.create_future()

        def work() -> None:
            if future.cancelled():
                return
            try:
                future.set_result(func(*args))
            except Exception as error:
                future.set_exception(error)

        self.call_soon(work)
        return future

    def _process_events(self, events: object) -> None:
        """There are no sockets to have events."""

    def _write_to_self(self) -> None:
        self._selector.wake_ups.put(None)


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`, in virtual time."""
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        return runner.run(coroutine)
