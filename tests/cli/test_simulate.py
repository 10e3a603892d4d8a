import json
import signal
import socket
import subprocess

import pytest
import yaml
from pymodbus.client import ModbusTcpClient

from tests.support.command import COMMAND, invoke
from tests.support.loops import ENTRY, MODBUS

SERVED = ENTRY | MODBUS | {"plc": "boiler", "sample_time": 0.05}


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


def write_list(folder, url, **loops):
    path = folder / "loops.yaml"
    path.write_text(yaml.safe_dump({"plcs": {"boiler": {"url": url}}, "loops": loops}))
    return str(path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serves_logs_and_stops_cleanly(tmp_path, listener, number):
    port = listener.getsockname()[1]
    listener.close()
    file = write_list(tmp_path, f"modbus://127.0.0.1:{port}", A=SERVED, B=ENTRY)
    command = [*COMMAND, "simulate", file, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            served = json.loads(process.stdout.readline())
            assert "B is left out" in process.stderr.readline()
            assert "Serving until Ctrl-C" in process.stderr.readline()
            with ModbusTcpClient("127.0.0.1", port=port) as client:
                client.write_coil(0, False)
                assert "A: now in manual" in process.stderr.readline()
                process.send_signal(number)
                output, errors = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (served["loop"], served["url"], served["mode"]) == ("A", f"modbus://127.0.0.1:{port}", "auto")
    assert (process.returncode, output, errors.split()[2:]) == (0, "", ["Stopped."])


@pytest.mark.parametrize(
    ("loops", "names", "message"),
    [
        ({"A": SERVED}, [], "the port is in use"),
        ({"A": SERVED, "B": ENTRY}, ["A", "B"], "loop B cannot be served, as it has no `plc`"),
        ({"A": SERVED | {"simulation": None}}, [], "no `simulation` block"),
    ],
)
def test_says_why_it_cannot_serve(tmp_path, listener, loops, names, message):
    file = write_list(tmp_path, f"modbus://127.0.0.1:{listener.getsockname()[1]}", **loops)
    result = invoke("simulate", file, *names)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
