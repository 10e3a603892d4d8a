import pytest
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
