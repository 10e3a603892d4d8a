"""A real process, on a real socket, that is stopped in mid-test."""

import asyncio
import json
import signal
import subprocess
import sys
import time

import pytest

import autotune
from autotune.testing import SimulatedPlc
from tests.support.command import COMMAND
from tests.support.loops import ENTRY, MODBUS

KEYS = ENTRY | MODBUS | {"plc": "boiler", "sample_time": 0.1, "experiment": {"baseline": 0.8}}
KEYS["simulation"] = KEYS["simulation"] | {"watchdog": None}
LOOP_LIST = {"plcs": {"boiler": {"url": MODBUS["plc"]["url"], "timeout": 3}}, "loops": {"TIC-101": KEYS}}


@pytest.fixture
def plc():
    with SimulatedPlc(LOOP_LIST) as plc:
        yield plc


def wait_until_moved(plc):
    deadline, loop = time.monotonic() + 60, plc.loop("TIC-101")
    while not (loop.mode == "manual" and abs(loop.read("output") - 50) > 0.5):
        assert time.monotonic() < deadline
        time.sleep(0.02)


def mid_test(plc, command=None):
    command = command or [*COMMAND, "tune", plc.loop_list, "--apply", "--yes", "--json", "--no-report"]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    wait_until_moved(plc)
    return process


def assert_handed_back(plc):
    loop = plc.loop("TIC-101")
    assert (loop.mode, loop.read("heartbeat")) == ("auto", 0)
    assert loop.read("manual_output") == pytest.approx(50, abs=0.1)
    assert autotune.runs()[0].status == "aborted"


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_however_often(plc, name):
    with mid_test(plc) as process:
        while process.poll() is None:
            process.send_signal(getattr(signal, name))
            time.sleep(0.01)
        output, errors = process.communicate()
    assert (process.returncode, json.loads(output)["status"], "Traceback" in errors) == (1, "aborted", False)
    assert_handed_back(plc)


def test_a_closed_standard_output(plc):
    with mid_test(plc) as process:
        process.stdout.close()
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 1
    assert_handed_back(plc)


def test_kill_and_recover(plc):
    with mid_test(plc) as process:
        process.kill()
    assert plc.loop("TIC-101").mode == "manual"
    assert subprocess.run([*COMMAND, "recover", plc.loop_list], capture_output=True, check=False).returncode == 0
    assert_handed_back(plc)


def test_a_program_that_uses_the_api_hands_back_before_sigterm_ends_it(plc):
    with mid_test(
        plc, [sys.executable, "-c", "import sys, autotune; autotune.tune(sys.argv[1])", plc.loop_list]
    ) as process:
        process.terminate()
    assert process.returncode == -signal.SIGTERM
    assert_handed_back(plc)


async def test_cancelling_the_async_api(plc):
    task = asyncio.create_task(autotune.tune_async(plc.loop_list))
    await asyncio.to_thread(wait_until_moved, plc)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert_handed_back(plc)
