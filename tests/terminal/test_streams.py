"""Real pipes and pseudo-terminals, with a child process in the place of a command."""

import asyncio
import io
import os
import pty
import subprocess
import sys
import termios
import threading

import pytest

from autotune.cli.terminal.streams import unblocked

PATIENCE = 60
FLOOD = """
import asyncio, os, sys
from autotune.cli.terminal.streams import unblocked

async def main():
    with unblocked():
        for number in range(3000):
            print(number, "x" * 100, file=getattr(sys, sys.argv[2]))
        print("result")
        os.write(int(sys.argv[1]), b"carried on")

asyncio.run(main())
"""
WAIT_FOR_CLOSURE = """
import asyncio, os, sys
from autotune.cli.terminal.streams import unblocked

async def main():
    stop = asyncio.Event()
    with unblocked(stop.set):
        os.write(int(sys.argv[1]), b"carried on")
        await stop.wait()
        print("result")
    print("after the block", file=sys.stderr)

asyncio.run(main())
sys.exit(7)
"""


def started(script, *arguments, **streams):
    """The child, once it has said on a pipe of its own that it got past its printing."""
    news, theirs = os.pipe()
    child = subprocess.Popen([sys.executable, "-c", script, str(theirs), *arguments], pass_fds=[theirs], **streams)
    os.close(theirs)
    guard = threading.Timer(PATIENCE, child.kill)
    guard.start()
    with os.fdopen(news, "rb") as pipe:
        said = pipe.read(10)
    guard.cancel()
    assert said == b"carried on"
    return child


def test_a_full_pipe_holds_nothing_up_and_loses_no_result():
    with started(FLOOD, "stdout", stdout=subprocess.PIPE) as child:
        lines = child.communicate(timeout=PATIENCE)[0].decode().splitlines()
    assert [line.split()[0] for line in lines] == [*map(str, range(3000)), "result"]


def test_a_log_that_nobody_reads_holds_up_neither_the_result_nor_the_exit():
    with started(FLOOD, "stderr", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.wait(PATIENCE) == 0
        assert child.stdout.read() == b"result\n"


def test_a_paused_terminal_holds_nothing_up():
    ours, theirs = pty.openpty()
    termios.tcflow(theirs, termios.TCOOFF)
    with started(FLOOD, "stdout", stdout=theirs, stderr=theirs) as child:
        termios.tcflow(theirs, termios.TCOON)
        seen = b""
        while b"result" not in seen[-100:]:
            seen += os.read(ours, 65536)
        assert child.wait(PATIENCE) == 0
    os.close(ours)
    os.close(theirs)
    assert seen.count(b"x" * 100) == 3000


@pytest.mark.parametrize("opened", [os.pipe, pty.openpty])
def test_a_closed_standard_output_is_noticed_while_nothing_is_written(opened):
    ours, theirs = opened()
    with started(WAIT_FOR_CLOSURE, stdout=theirs, stderr=subprocess.PIPE) as child:
        os.close(theirs)
        os.close(ours)
        complaints = child.communicate(timeout=PATIENCE)[1]
    assert (child.returncode, complaints) == (7, b"Standard output has closed: stopping.\nafter the block\n")


async def test_a_failed_write_tells_the_event_loop_once(monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stdout", closed)
    threads = []
    with unblocked(lambda: threads.append(threading.current_thread())):
        print("one")
        print("two")
    await asyncio.sleep(0)
    assert threads == [threading.current_thread()]


def test_an_open_standard_output_is_not_taken_for_closed(capfd):
    calls = []
    with unblocked(lambda: calls.append("closed")):
        print("out")
        print("err", file=sys.stderr)
    assert (calls, tuple(capfd.readouterr())) == ([], ("out\n", "err\n"))
