import asyncio
import signal
import socket
import threading

import pytest

from simulators import virtual_time
from simulators.clock import Clock
from simulators.virtual_time import run


def now():
    return asyncio.get_running_loop().time()


def test_timers_fire_in_order_at_their_own_times():
    fired = []

    async def note(delay):
        await asyncio.sleep(delay)
        fired.append(now())

    async def main():
        await asyncio.gather(note(86400 * 30), note(0.25), note(3))

    run(main())
    assert fired == [0.25, 3, 86400 * 30]


def test_short_sleeps_still_end_after_ten_years():
    async def main():
        await asyncio.sleep(3.2e8)
        start = now()
        for _ in range(100):
            await asyncio.sleep(0.01)
        return now() - start

    assert run(main()) == pytest.approx(1, rel=1e-4)


def test_work_for_a_thread_takes_no_time_even_with_timers_pending():
    async def main():
        async with asyncio.timeout(1e-3):
            return await asyncio.to_thread(sum, range(100_000)), now()

    assert run(main()) == (4_999_950_000, 0)


def test_an_error_in_such_work_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run(asyncio.to_thread(divmod, 1, 0))


def test_no_socket_is_opened(monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    monkeypatch.setattr(socket, "socketpair", None)
    assert run(asyncio.sleep(5, "slept")) == "slept"


def test_another_thread_can_wake_an_idle_loop():
    async def main():
        woken = asyncio.Event()
        threading.Timer(0.01, asyncio.get_running_loop().call_soon_threadsafe, [woken.set]).start()
        return await woken.wait()

    assert run(main())


def test_a_deadlock_is_reported(monkeypatch):
    monkeypatch.setattr(virtual_time, "_PATIENCE_SECONDS", 0.01)
    with pytest.raises(RuntimeError, match="Deadlock"):
        run(asyncio.Event().wait())


def test_ctrl_c_cancels_and_lets_the_clean_up_take_its_time():
    ended = []

    async def main():
        try:
            signal.raise_signal(signal.SIGINT)
            await asyncio.sleep(1000)
        finally:
            await asyncio.sleep(2)
            ended.append(now())

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(main())
    finally:
        signal.signal(signal.SIGINT, previous)
    assert ended == [2]


def test_a_plants_clock_carries_on_from_one_event_loop_to_the_next():
    clock = Clock()

    async def wait(seconds):
        clock.now()
        await asyncio.sleep(seconds)

    run(wait(10))
    clock.advance(5)
    run(wait(1))
    assert clock.now() == 16
    with pytest.raises(ValueError, match="back"):
        clock.advance(-1)
