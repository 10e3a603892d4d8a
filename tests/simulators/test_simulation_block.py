import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from autotune.errors import BadInput
from simulators.soft_plant import SoftPlant
from tests.support.loops import make_loop, modbus_loop


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"plant": {"lags": [5]}}, "give a `gain`"),
        ({"plant": {"gain": 1, "den": [1, 1]}}, "not both"),
        ({"plant": {"num": [1]}}, "each need"),
        ({"plant": {"num": [1], "den": [0, 0]}}, "each need"),
        ({"plant": {"num": [1, 1], "den": [0, 0, 1]}}, "higher power"),
        ({"plant": {"gain": 1, "lags": [-1]}}, "lags"),
        ({"gains": {"kc": -1}}, "kc"),
        ({"noise": -1}, "noise"),
    ],
)
def test_an_impossible_block_is_rejected(simulation, message):
    with pytest.raises(ValidationError, match=message):
        make_loop(simulation=simulation)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"simulation": None}, "no `simulation` block"),
        ({"simulation": {"mode": "cascade"}}, "mode.cascade"),
        ({"controller": {"scan_time": 1e-7}}, "scans to a sample"),
        ({"simulation": {"output": 400}}, "output_span"),
        ({"simulation": {"gains": {"kc": 1, "ti": 10, "td": 5}}, "controller": {"form": "series"}}, "4 times"),
        ({"simulation": {"gains": {"kc": 1}}, "controller": {"integral_off": "unsupported"}}, "give the gains a ti"),
        ({"simulation": {"gains": {"kc": 1, "td": 2}}, "tags": {"d": None}}, "no `d` tag"),
        ({"tags": {"i": {"address": 6, "type": "int16", "scale": 0.001}}}, "i = 40"),
        ({"tags": {"p": {"address": 4, "type": "int16", "scale": 10}}}, "p = 1"),
    ],
)
def test_what_the_plc_cannot_hold_is_named(overrides, message):
    with pytest.raises(BadInput, match=f"TIC-101.*{message}"):
        SoftPlant([modbus_loop(**overrides)])


extremes = st.sampled_from([0, 5e-324, 1e-12, 1e-3, 1, 40, 1e3, 1e12, 1e308, -1, -1e12])
blocks = {
    "plant": st.fixed_dictionaries({"gain": extremes, "lags": st.lists(extremes, max_size=3), "delay": extremes})
    | st.fixed_dictionaries({"num": st.lists(extremes, max_size=2), "den": st.lists(extremes, max_size=4)}),
    "gains": st.fixed_dictionaries({"kc": extremes, "ti": extremes, "td": extremes}),
    "loads": st.tuples(st.fixed_dictionaries({"at": extremes, "size": extremes})),
    "changes": st.tuples(st.fixed_dictionaries({"at": extremes, "over": extremes, "lag_factor": extremes})),
    "oscillation": st.fixed_dictionaries({"amplitude": extremes, "period": extremes}),
    "wander": st.fixed_dictionaries({"size": extremes, "time": extremes}),
    **dict.fromkeys(("pv", "noise", "resolution", "drift", "stiction", "watchdog"), extremes),
}


@settings(max_examples=120)
@given(st.lists(st.one_of(st.tuples(st.just(key), value) for key, value in blocks.items()), min_size=1, max_size=2))
def test_any_numbers_are_either_refused_or_simulated(entries):
    try:
        plant = SoftPlant([make_loop(simulation=dict(entries))])
    except (ValidationError, BadInput):
        return
    plant.start()
    plant.advance(150)
    assert math.isfinite(plant["TIC-101"].read("pv"))
    assert 0 <= plant["TIC-101"].read("output") <= 100
