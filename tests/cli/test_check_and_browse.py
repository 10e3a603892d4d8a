import asyncio

import pytest
import yaml

from tests.drivers.bench import closed_port, on_socket
from tests.support.command import invoke, json_lines
from tests.support.loops import ENTRY, MODBUS, make_loop, modbus_loop

NODES = {name: f'ns=3;s="PID"."{name}"' for name in make_loop().tags.named()}


async def autotune(*arguments):
    """In a thread, which leaves this event loop to the soft PLC."""
    result = await asyncio.to_thread(invoke, *arguments)
    result.lines = json_lines(result.stdout) if "--json" in arguments else None
    return result


def write_list(folder, plc, **loops):
    path = folder / "loops.yaml"
    path.write_text(yaml.safe_dump({"plcs": {"boiler": plc}} | ({"loops": loops} if loops else {})))
    return path


async def test_check_shows_each_tag_raw_and_decoded_and_writes_nothing(tmp_path, state):
    async with on_socket(modbus_loop(simulation={"noise": 0})) as bench:
        file = write_list(tmp_path, {"url": bench.loop.plc.url}, **{"[red]A": ENTRY | MODBUS | {"plc": "boiler"}})
        shown, listed = await autotune("check", file), await autotune("check", file, "--json")
        assert not bench.soft.writes
    assert (shown.exit_code, listed.exit_code, state.exists()) == (0, 0, False)
    words = " ".join(shown.stdout.split())
    for part in ("[red]A on boiler", "pv input 0 float32 0x4296 0x0000 75 °C no", "Ti 40 s", "A test could start."):
        assert part in words
    (line,) = listed.lines
    assert (line["ready"], line["gains"], line["tags"][0]["value"]) == (True, {"kc": 1, "ti": 40, "td": 0}, 75)


async def test_check_fails_on_a_missing_node_or_an_output_that_cannot_be_written(tmp_path):
    async with on_socket(make_loop(tags=NODES)) as bench:
        loop = ENTRY | {"plc": "boiler", "mode": {"auto": 1, "manual": 0}}
        plc = {"url": bench.loop.plc.url, "security": "none"}
        missing = await autotune("check", write_list(tmp_path, plc, A=loop | {"tags": NODES | {"p": "ns=3;s=Kp"}}))
        swapped = NODES | {"output": NODES["manual_output"], "manual_output": NODES["output"]}
        bench.soft.operate(manual_output=50)
        locked = await autotune("check", write_list(tmp_path, plc, A=loop | {"tags": swapped}))
    assert (missing.exit_code, locked.exit_code) == (1, 1)
    assert "no such node" in missing.stdout
    assert "write manual_output" in locked.stdout
    assert 'Each node id begins with ns=3;s="PID".' in locked.stdout


async def test_check_s_exit_codes_without_a_plc(tmp_path):
    with closed_port() as port:
        file = write_list(
            tmp_path, {"url": f"modbus://127.0.0.1:{port}"}, A=ENTRY | MODBUS | {"plc": "boiler"}, B=ENTRY
        )
        offline, online = await autotune("check", file, "--offline"), await autotune("check", file, "--json")
    assert (offline.exit_code, online.exit_code) == (0, 1)
    assert "is valid: 2 loops" in offline.stdout
    assert "refused" in online.lines[0]["obstacles"][0]
    assert "tune --simulate" in online.lines[1]["obstacles"][0]
    assert (await autotune("check", file, "B", "--offline", "--json")).lines[0]["ready"] is None
    assert (await autotune("check", file, "C")).exit_code == (await autotune("check", tmp_path / "x")).exit_code == 2


async def test_browse_lists_ids_that_a_loop_list_takes():
    async with on_socket(make_loop(tags=NODES)) as bench:
        url = bench.loop.plc.url
        tree, found = await autotune("browse", url), await autotune("browse", url, "--find", "OUTPUT", "--json")
        (row,) = [line for line in tree.stdout.splitlines() if line.startswith("  i ")]
        pasted = make_loop(tags={"i": yaml.safe_load(row[row.index("'") :])}).tags.i
        assert (await bench.driver.read([pasted]))[0].value == 40
        assert "Float 40, writable" in row
        assert [(one["path"][-1], one["writable"]) for one in found.lines] == [
            ("output", False),
            ("manual_output", True),
        ]
        assert len((await autotune("browse", url, "--depth", 1, "--json")).lines) == 1
        assert "Stopped after 3" in (await autotune("browse", url, "--limit", 3)).stderr
        for node in ("ns=3;s=Absent", "nonsense"):
            assert (await autotune("browse", url, node)).exit_code == 2
        assert not bench.soft.writes


async def test_from_a_bare_secured_server_to_its_nodes(tmp_path):
    security = {"policy": "Aes256Sha256RsaPss", "server_certificate": "plc.der"}
    async with on_socket(make_loop(plc={"security": security})) as bench:
        url, pin = bench.loop.plc.url, tmp_path / "plc.der"
        refused = await autotune("browse", url)
        assert (refused.exit_code, "Aes256Sha256RsaPss with sign-and-encrypt" in refused.stderr) == (1, True)
        saved = await autotune("browse", url, "--save-certificate", pin, "--json")
        assert pin.read_bytes() == bench.loop.plc.security.server_certificate.read_bytes()
        assert saved.lines[0]["thumbprint"] in saved.stderr
        file = write_list(tmp_path, {"url": url, "security": security})
        assert "TIC-101.heartbeat" in (await autotune("browse", file)).stdout
        overwriting = await autotune("browse", url, "--save-certificate", file)
        assert (overwriting.exit_code, file.read_text().startswith("plcs")) == (2, True)


@pytest.mark.parametrize(
    ("target", "message"),
    [("modbus://127.0.0.1", "Only OPC UA"), ("opc.tcp://me:secret@127.0.0.1", "user or password"), (None, "no PLC")],
)
async def test_browse_turns_down_what_it_cannot_use(tmp_path, target, message):
    result = await autotune("browse", target or write_list(tmp_path, {"url": "modbus://127.0.0.1"}))
    assert (result.exit_code, message in result.stderr, "secret" in result.output) == (2, True, False)
