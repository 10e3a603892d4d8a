import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua
from hypothesis import given
from hypothesis import strategies as st

from autotune.drivers.base import LinkError
from autotune.errors import BadInput
from simulators.servers import serve
from simulators.servers.modbus_map import ModbusMap
from simulators.soft_plant import SoftPlant
from tests.drivers.bench import at, on_socket
from tests.support.loops import make_loop, modbus_loop


async def refusal(loop, **options):
    with pytest.raises(BadInput) as caught:
        async with serve(SoftPlant([loop]), **options):
            pass
    return str(caught.value)


async def test_it_serves_only_loopback_unless_allowed(tmp_path):
    assert "not loopback" in await refusal(at(modbus_loop(), "modbus://plc.invalid:5020"))
    on_a_cable = at(modbus_loop(), f"modbus+serial://{tmp_path}/ttyUSB0")
    assert "--allow-remote" in await refusal(on_a_cable)
    assert "no such port" in await refusal(on_a_cable, allow_remote=True)
    async with serve(SoftPlant([on_a_cable]), free_ports=True) as served:
        assert served.plcs["boiler"].url.startswith("modbus+rtu://127.0.0.1:")


async def test_a_port_in_use_or_nothing_to_serve():
    async with on_socket(modbus_loop()) as bench:
        assert "the port is in use" in await refusal(at(modbus_loop(), bench.loop.plc.url))
    assert "nothing to serve" in await refusal(make_loop())


async def test_a_write_sent_during_a_stall_lands_when_it_ends():
    async with on_socket(modbus_loop(plc={"timeout": 0.3})) as bench:
        await bench.patient_value("p")
        bench.plc.stall(60)
        with pytest.raises(LinkError):
            await bench.driver.write(bench.tags.p, 3)
        assert bench.soft.read("p") == 1
        bench.plc.mend()
        assert await bench.patient_value("p") == 3


@given(st.sampled_from([1, 2, 3, 4, 5, 6, 8, 15, 16, 43]), st.lists(st.sampled_from([0, 0, 1, 2, 4, 255]), max_size=10))
def test_any_request_gets_a_reply_or_an_exception(function, body):
    reply = ModbusMap(SoftPlant([modbus_loop()]).plcs[0]).answer(1, bytes([function, *body]))
    assert reply[0] == function or (reply[0] == function | 0x80 and reply[1:] in (b"\1", b"\2", b"\3", b"\4"))


async def test_the_opc_ua_server_is_as_strict_as_a_plc_and_feeds_subscribers():
    async with on_socket(make_loop(tags={"p": 'ns=3;s="PID"."Gain"'})) as bench, Client(bench.loop.plc.url) as client:
        gain, single = client.get_node('ns=3;s="PID"."Gain"'), ua.Variant(2.0, ua.VariantType.Float)
        with pytest.raises(ua.uaerrors.BadWriteNotSupported):
            await gain.write_value(ua.DataValue(single, SourceTimestamp=datetime.now(UTC)))
        with pytest.raises(ua.uaerrors.BadTypeMismatch):
            await gain.write_value(ua.DataValue(ua.Variant(2.0)))
        async with await client.create_subscription(20) as subscription, asyncio.timeout(10):
            await subscription.subscribe_data_change(gain)
            await gain.write_value(ua.DataValue(single))
            async for event in subscription:
                if event.value == 2:
                    break
        assert len(bench.soft.writes) == 1


async def test_a_secured_server_supplies_a_missing_pin_and_never_overwrites_one(tmp_path):
    pin = tmp_path / "certificates" / "plc.der"
    nodes = {name: f"ns=2;s={name}" for name in make_loop().tags.named()}
    security = {"policy": "Basic256Sha256", "server_certificate": pin}
    loop = make_loop(plc={"url": "opc.tcp://127.0.0.1:0", "security": security}, tags=nodes)
    async with serve(SoftPlant([loop]), pki=tmp_path / "first") as served:
        assert f"Wrote the soft PLC's certificate to {pin}" in served.notes[0]
    async with serve(SoftPlant([loop]), pki=tmp_path / "first") as served:
        assert not served.notes
    async with serve(SoftPlant([loop])) as served:
        assert "which is another server's" in served.notes[0]
    assert pin.read_bytes() == (tmp_path / "first" / "soft-plc.der").read_bytes()
