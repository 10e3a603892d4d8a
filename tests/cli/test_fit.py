"""`autotune fit`, from the command line to the history."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from autotune.history.store import Store
from tests.support.command import invoke
from tests.support.loops import make_loop
from tests.support.plant_records import pi_control, run_plant, step_at
from tests.support.rehearsal import tune
from tests.support.trend_files import table, write

LOOP_LIST = """
loops:
  TIC-7:
    unit: K
    sample_time: 1s
    output_raises_pv: true
    controller: {form: ideal, proportional: band, integral: min}
    limits: {pv: [0, 100], output: [0, 100], amplitude: 10, duration: 30min}
    model: fopdt
    tuning: {rule: simc, type: pi}
    simulation: {plant: {gain: 1, lags: [9]}, pv: 50, output: 50, gains: {kc: 1, ti: 9}}
"""
PLANT = {"step": 1.0, "duration": 300, "noise": 0.05}


def fit(*arguments):
    return invoke("fit", *arguments)


def fitted(path, *flags):
    """The result, by a quick rule unless the flags name one."""
    rule = [] if "--loop" in flags else ["--rule", "simc"]
    outcome = fit(path, "--json", "--no-report", *rule, *flags)
    result = json.loads(outcome.stdout)
    assert outcome.exit_code == (result["status"] == "refused")
    return result


def saved(folder, record):
    columns = [column for column in (record.time, record.pv, record.output, record.setpoint) if column is not None]
    header = ",".join(["Time", "PV", "OP", "SP"][: len(columns)])
    np.savetxt(path := folder / "record.csv", np.column_stack(columns), "%.6g", ",", header=header)
    return path


def assert_finds(result, gain, time_constant, delay):
    found = result["fopdt"]
    assert (found["gain"], found["time_constant"]) == pytest.approx((gain, time_constant), rel=0.08)
    assert found["delay"] == pytest.approx(delay, abs=0.6)
    assert result["gains"]["kc"] > 0


def test_a_trend_ends_like_a_live_test(tmp_path):
    outcome = fit(write(tmp_path, table("Time,TIC1.PV (°C),TIC1.OP,TIC1.SP")), "--json")
    result = json.loads(outcome.stdout)
    assert (outcome.exit_code, result["status"], result["loop"], result["unit"]) == (0, "proposed", "TIC1", "°C")
    assert_finds(result, 0.8, 15, 4)
    assert result["robustness"]["ms"] <= 1.61
    assert result["experiment"]["duration"] == 99
    assert "two-point" in [check["estimator"] for check in result["cross_checks"]]
    assert "Output: column 3 'TIC1.OP'" in outcome.stderr
    assert "seconds" in outcome.stderr
    assert "TIC1" in Path(result["files"]["report"]).read_text(encoding="utf-8")
    stored = Store().load(result["run"])
    assert json.loads(stored.to_json()) == result
    record = Store().record(stored)
    assert np.std(record.pv - record.fitted) < 0.05


def test_the_summary_shows_the_gains_and_keeps_names_as_text(tmp_path):
    outcome = fit(write(tmp_path, table("Time,[b]\x1bc.PV,[b]\x1bc.OP,SP")), "--no-report", "--rule", "simc")
    assert outcome.exit_code == 0
    assert "[b]" in outcome.stderr
    assert "\x1b" not in outcome.output


@pytest.mark.parametrize("experiment", ["relay", "step"])
def test_a_live_runs_own_record_gives_that_runs_model(experiment):
    run, _ = tune(make_loop(experiment={"kind": experiment}, tuning={"rule": "simc"}), apply=experiment == "relay")
    live, again = json.loads(run.to_json()), fitted(run.files.record)
    assert live["model"] is not None
    for key in ("model", "fopdt", "ultimate", "gains", "cross_checks"):
        assert again[key] == live[key]


def test_a_live_relay_test_is_cross_checked_by_the_describing_function():
    run, _ = tune(make_loop(tuning={"rule": "simc"}))
    (check,) = (check for check in run.cross_checks if check.estimator == "describing-function")
    assert check.ultimate.gain == pytest.approx(run.ultimate.gain, rel=0.45)


def test_the_law_and_the_options_come_from_a_loop_or_from_flags(tmp_path):
    path, loops = write(tmp_path, table()), write(tmp_path, [LOOP_LIST], name="loops.yaml")
    by_loop = fitted(path, "--loop", f"{loops}:TIC-7")
    by_flags = fitted(path, "--model", "fopdt", "--type", "pi", "--proportional", "band", "--integral", "min")
    assert (by_loop["loop"], by_loop["unit"], by_loop["model"]["kind"]) == ("TIC-7", "K", "fopdt")
    assert by_loop["plc_values"] == by_flags["plc_values"]
    gains, values = by_loop["gains"], by_loop["plc_values"]
    assert (values["p"], values["i"]) == pytest.approx((100 / gains["kc"], gains["ti"] / 60))


def test_a_plant_that_contradicts_the_loops_direction_gets_no_gains(tmp_path):
    loops = write(tmp_path, [LOOP_LIST.replace("true", "false").replace("gain: 1,", "gain: -1,")], name="loops.yaml")
    result = fitted(write(tmp_path, table()), "--loop", f"{loops}:TIC-7")
    assert result["gains"] is None
    assert "output_raises_pv" in result["reason"]


def test_without_a_loop_the_direction_is_the_models(tmp_path):
    result = fitted(saved(tmp_path, run_plant(step_at(30), gain=-2, **PLANT)))
    assert result["block"]["output_raises_pv"] is False


def test_an_estimator_takes_the_fits_place(tmp_path):
    result = fitted(write(tmp_path, table()), "--estimator", "two-point")
    assert result["model"] in [check["model"] for check in result["cross_checks"]]
    assert "no full cycle" in fitted(write(tmp_path, table()), "--estimator", "describing-function")["reason"]


def test_a_record_that_begins_after_the_step(tmp_path):
    path = write(tmp_path, table())
    assert "--op-before" in fitted(path, "--from", "20s")["reason"]
    assert_finds(fitted(path, "--from", "20s", "--op-before", "40"), 0.8, 15, 4)


def test_a_start_that_is_not_at_rest(tmp_path):
    record = run_plant(lambda time, pv: 5.0 * (time < 60) + 2.0 * (time > 150), **PLANT)
    assert_finds(fitted(saved(tmp_path, record), "--from", "8"), 2, 10, 2)


def test_a_closed_loop_needs_a_setpoint_change(tmp_path):
    load = np.random.default_rng(0).normal(0, 0.3, 300)
    moved = run_plant(pi_control(1, 10, 1, step_at(60)), load=load, **PLANT)
    assert_finds(fitted(saved(tmp_path, replace(moved, setpoint=5.0 * (moved.time >= 60)))), 2, 10, 2)
    steady = fitted(saved(tmp_path, run_plant(pi_control(1, 10, 1), load=load, **PLANT)))
    assert steady["gains"] is None
    assert "no setpoint change" in steady["reason"]


def test_spikes_are_left_out_and_warned_of(tmp_path):
    record = run_plant(step_at(30), **PLANT)
    record.pv[[35, 200]] = 500, -9999
    result = fitted(saved(tmp_path, record))
    assert_finds(result, 2, 10, 2)
    assert "spikes" in " ".join(result["warnings"])


def test_a_sticky_valve_is_warned_of(tmp_path):
    control, commands, valve = pi_control(0.6, 6, 1, lambda time: 3.0 * (time > 40)), [], [0.0]

    def sticking(time, pv):
        commands.append(control(time, pv))
        valve.append(commands[-1] if abs(commands[-1] - valve[-1]) > 0.6 else valve[-1])
        return valve[-1]

    record = run_plant(sticking, **PLANT)
    result = fitted(saved(tmp_path, replace(record, output=np.array(commands), setpoint=3.0 * (record.time > 40))))
    assert "stiction" in " ".join([*result["warnings"], result["reason"] or ""])


def test_gains_never_rest_on_a_dead_time_shorter_than_a_sample_can_show(tmp_path):
    path = saved(tmp_path, run_plant(step_at(30), delay=0, **PLANT | {"noise": 0.001}))
    gains = fitted(path, "--scan-time", "1ms", "--type", "pi")["gains"]
    # SIMC gives τ/(2·K·θ), which is 5 for half a sample.
    assert gains["kc"] <= 5.05


@pytest.mark.parametrize(
    ("flags", "message"),
    [([], "--op and --pv"), (["--lines", "9-3"], "--lines"), (["--op-before", "nan"], "--op-before")],
)
def test_bad_input_exits_2_and_leaves_no_run(tmp_path, flags, message):
    outcome = fit(write(tmp_path, table("Time,A,B,C")), "--json", *flags)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert Store().runs() == []
