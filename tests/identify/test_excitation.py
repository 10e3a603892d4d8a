"""Records that mislead must be told from those that do not."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from autotune.errors import Refusal
from autotune.identify.excitation import Excitation, review
from tests.support.plant_records import pi_control, relay, run_plant, step_at

PLANT = {"step": 1.0, "duration": 600, "noise": 0.05}


def wandering(seed, size=0.1):
    return lfilter([size], [1, -0.95], np.random.default_rng(seed).normal(size=600))


def closed(setpoint=lambda time: 0.0, limits=(-np.inf, np.inf), **plant):
    record = run_plant(pi_control(1.0, 10, 1.0, setpoint, limits), **PLANT | plant)
    return replace(record, setpoint=np.array([float(setpoint(time)) for time in record.time]))


def test_no_move_is_refused_with_the_hint():
    with pytest.raises(Refusal, match=r"stays at 5 .*--op-before"):
        review(run_plant(step_at(0), **PLANT))


HONEST = {
    "step": run_plant(step_at(50), **PLANT),
    "step without noise": run_plant(step_at(50), **PLANT | {"noise": 0}),
    "pulse": run_plant(lambda time, pv: 5.0 * (50 < time < 80), **PLANT),
    "relay": run_plant(relay(hysteresis=0.2), **PLANT),
    "sine": run_plant(lambda time, pv: np.sin(time / 9), **PLANT),
    "ramp between rests": run_plant(lambda time, pv: np.clip(time - 200, 0, 60) / 10, **PLANT),
    "random levels": run_plant(lambda time, pv: wandering(3, 1)[int(time)], **PLANT),
    "setpoint step": closed(step_at(100)),
}


@pytest.mark.parametrize("name", HONEST)
def test_honest_tests_pass_without_a_word(name):
    record = HONEST[name]
    assert review(record) == Excitation()
    if record.setpoint is None:
        assert review(replace(record, setpoint=np.zeros(len(record)))) == Excitation()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("with_setpoint", [True, False])
def test_a_closed_loop_with_no_setpoint_change_gets_no_gains(seed, noise, with_setpoint):
    record = closed(load=wandering(seed), noise=noise, seed=seed)
    objections = review(record if with_setpoint else replace(record, setpoint=None)).objections
    assert "no setpoint change" in objections[0]


def test_so_does_one_that_a_historian_sampled_slowly():
    record = closed(load=np.tile(wandering(0), 5), duration=3000).rows(slice(None, None, 10))
    assert "no setpoint change" in review(record).objections[0]


def test_a_start_away_from_the_setpoint_tells_something():
    found = review(closed(lambda time: 5.0))
    assert not found.objections
    assert "Only its start" in found.warnings[0]


def test_a_closed_loop_whose_setpoint_was_not_read():
    found = review(replace(closed(step_at(100)), setpoint=None))
    assert not found.objections
    assert "--sp" in found.warnings[0]


def test_saturation_of_the_output():
    assert "saturated at 2 " in review(closed(step_at(300), limits=(-2, 2))).warnings[0]


def test_saturation_of_the_sensor():
    record = HONEST["step"]
    assert "exactly 8 " in review(replace(record, pv=np.minimum(record.pv, 8))).warnings[0]


def test_a_coarse_sensor_is_not_a_saturated_one():
    record = HONEST["step without noise"]
    assert review(replace(record, pv=np.round(record.pv, 1))) == Excitation()


def test_an_output_that_winds_on_against_a_stuck_valve():
    commands = np.interp(np.arange(600), [0, 50, 60, 200, 350, 600], [0, 0, 3, 3, 9, 9])
    record = run_plant(lambda time, pv: min(commands[int(time)], 3) if time < 450 else 9, **PLANT)
    assert "stiction" in review(replace(record, output=commands)).warnings[0]


def test_too_little_excitation():
    assert "little excitation" in review(run_plant(step_at(300, 0.04), **PLANT)).warnings[0]
    jitter = np.random.default_rng(5).normal(0, 0.01, 600)
    assert "only jitter" in review(run_plant(lambda time, pv: jitter[int(time)], **PLANT)).objections[0]
