"""The demo takes half a minute of real time, so it runs once over sockets, and otherwise in virtual time."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from autotune.cli import demo
from autotune.cli.main import cli
from autotune.fleet.batch import tune_many
from autotune.history.store import Store
from autotune.testing.rehearsal import rehearsal_site
from simulators.gain_tags import TrueGains
from simulators.load_test import measure_load_response
from simulators.virtual_time import run
from tests.support.loops import make_loop


def test_tunes_over_both_protocols_and_keeps_out_of_the_history(tmp_path, state):
    command = [sys.executable, "-c", "from autotune.cli.main import main; main()", "demo"]
    environment = os.environ | {"PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", timeout=180)
    assert done.returncode == 0, done.stdout + done.stderr
    for protocol in ("Modbus TCP", "OPC UA"):
        assert f"over {protocol}: new gains written and verified" in done.stdout
    reports = [line.removeprefix("Report: ") for line in done.stdout.splitlines() if line.startswith("Report: ")]
    assert [Path(report).is_file() for report in reports] == [True, True]
    assert [path.name for path in state.iterdir()] == ["demo"]
    assert all(result.simulated for result in Store(state / "demo").runs())


@pytest.mark.parametrize("jammed", [False, True])
def test_claims_an_improvement_only_where_it_measured_one(monkeypatch, jammed):
    def rehearse(plant, report):
        plant["FIC-101"].stick_valve(jammed)
        return run(tune_many(plant.loops, rehearsal_site(plant), apply=True, report=report))

    monkeypatch.setattr(demo, "_tune", rehearse)
    done = CliRunner().invoke(cli, ["demo", "--json", "--no-report"])
    responses = [json.loads(line).get("load_response") for line in done.stdout.splitlines()]
    improved = [bool(response) and response["after"]["iae"] < response["before"]["iae"] / 2 for response in responses]
    assert (done.exit_code, improved) == (int(jammed), [not jammed, True])


def test_the_measured_error_of_a_loop_that_does_not_overshoot_is_load_times_ti_over_kc():
    response = measure_load_response(make_loop(), TrueGains(kc=0.5, ti=60), size=4, seconds=3000)
    assert response.iae == pytest.approx(4 * 60 / 0.5, rel=1e-3)
    assert 0 < response.peak < 4 * 0.8
    assert 300 < response.recovery_time < 600
