"""A foreign client, built on libmodbus, against our Modbus servers."""

import asyncio
import re
import shutil

import pytest

from simulators.servers import serve
from simulators.soft_plant import SoftPlant
from tests.drivers.bench import at, null_modem, on_socket
from tests.support.loops import modbus_loop


async def mbpoll(options, target, *values):
    """The values that it printed, or its complaint."""
    if shutil.which("mbpoll") is None:
        pytest.skip("mbpoll is not installed")
    arguments = ["-0", "-1", "-o", "5", *options.split(), target, *(["--", *map(str, values)] if values else [])]
    process = await asyncio.create_subprocess_exec("mbpoll", *arguments, stdout=-1, stderr=-1)
    out, err = await process.communicate()
    return err.decode() if process.returncode else re.findall(r"^\[\d+\]:\s+(.+?)\s*$", out.decode(), re.MULTILINE)


def client(bench):
    return lambda options, *values: mbpoll(f"-p {bench.loop.plc.port} {options}", "127.0.0.1", *values)


def quiet_loop(**tags):
    return modbus_loop(tags=tags, simulation={"noise": 0, "pv": 75.125})


async def test_it_reads_all_four_tables():
    async with on_socket(quiet_loop()) as bench:
        poll = client(bench)
        assert await poll("-t 3:float -B -r 0 -c 2") == ["75.125", "50"]
        assert await poll("-t 4:float -B -r 4 -c 3") == ["1", "40", "0"]
        assert await poll("-t 0 -r 0") == await poll("-t 1 -r 0") == ["1"]


@pytest.mark.parametrize(
    ("keys", "options", "written", "value"),
    [
        ({"type": "float32"}, "-t 4:float -B", 81.375, 81.375),
        ({"type": "float32", "word_order": "little"}, "-t 4:float", 81.375, 81.375),
        ({"type": "int32", "scale": 0.001}, "-t 4:int -B", -70001, -70.001),
        ({"type": "int32", "scale": 0.001, "word_order": "little"}, "-t 4:int", 70001, 70.001),
        ({"type": "uint16", "scale": 0.1}, "-t 4", 812, 81.2),
        ({"type": "uint16", "byte_swap": True}, "-t 4", 0x5100, 0x51),
    ],
)
async def test_it_and_our_driver_agree_in_both_directions(keys, options, written, value):
    async with on_socket(quiet_loop(setpoint={"address": 100} | keys)) as bench:
        poll = client(bench)
        await bench.driver.write(bench.tags.setpoint, value)
        assert await poll(f"{options} -r 100") == [str(written)]
        await bench.driver.write(bench.tags.setpoint, 0)
        assert await poll(f"{options} -r 100", written) == []
        assert bench.soft.read("setpoint") == await bench.value("setpoint") == pytest.approx(value)


async def test_it_sees_64_bit_values_and_bits_within_a_register():
    wide = {"address": 100, "type": "float64", "word_order": "little"}
    async with on_socket(quiet_loop(setpoint=wide, mode={"address": 104, "bit": 9})) as bench:
        poll = client(bench)
        assert await poll("-t 4:hex -r 100 -c 5") == ["0x0000", "0x0000", "0xC800", "0x4052", "0x0200"]
        await poll("-t 4 -r 104", 0x0203)
        await bench.driver.write(bench.tags.mode, 0)
        assert await poll("-t 4:hex -r 104") == ["0x0003"]


async def test_it_is_refused_what_a_strict_device_refuses():
    async with on_socket(quiet_loop()) as bench:
        poll = client(bench)
        assert "Illegal data address" in await poll("-t 4 -r 10 -c 2")
        assert "Illegal data address" in await poll("-t 4 -r 4", 1)  # half a float
        assert "Target device failed to respond" in await poll("-a 2 -t 4 -r 10")
        assert await poll("-t 0 -r 0", 0) == []
        assert [(write.name, write.value) for write in bench.soft.writes] == [("mode", 0)]


async def test_it_speaks_rtu_to_the_serial_server():
    with null_modem() as (near, far):
        plant = SoftPlant([at(quiet_loop(), f"modbus+serial://{far}")])
        async with serve(plant, allow_remote=True):
            assert await mbpoll("-m rtu -P none -t 3:float -B -r 0", near) == ["75.125"]
            assert await mbpoll("-m rtu -P none -t 4:float -B -r 4", near, 2.5, 30) == []
            assert [plant["TIC-101"].read(name) for name in ("p", "i")] == [2.5, 30]
