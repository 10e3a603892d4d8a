import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotune.control.model import Model, Ultimate
from autotune.control.reduction import from_ultimate, half_rule
from autotune.errors import Refusal
from tests.tuning.plants import plant


def test_ku_and_tu_alone_give_an_integrator_that_cycles_there():
    model = from_ultimate(Ultimate(4, 20), sign=-1)
    assert (model.integrating, model.gain, model.delay) == (True, pytest.approx(-2 * math.pi / 80), 5)
    assert (model.ultimate().gain, model.ultimate().period) == pytest.approx((4, 20), rel=1e-4)


@given(st.floats(0.1, 50), st.floats(0.2, 30), st.floats(0.1, 100))
def test_either_gain_or_dead_time_recovers_a_first_order_plant(gain, ratio, delay):
    true = plant(gain, (ratio * delay,), delay)
    for model in (from_ultimate(true.ultimate(), gain=gain), from_ultimate(true.ultimate(), delay=delay)):
        assert (model.gain, model.den[0], model.delay) == pytest.approx((gain, ratio * delay, delay), rel=2e-3)


@pytest.mark.parametrize("known", [{"gain": 0.2}, {"delay": 4}, {"delay": 11}])
def test_a_third_parameter_that_contradicts_the_cycle_is_refused(known):
    with pytest.raises(Refusal, match="No first-order plant"):
        from_ultimate(Ultimate(4, 20), **known)


@pytest.mark.parametrize(
    ("model", "count", "gain", "lags", "delay"),
    [
        (plant(2, (10, 4, 1), 0.5), 1, 2, (12,), 3.5),
        (plant(2, (10, 4, 1), 0.5), 2, 2, (10, 4.5), 1),
        (plant(2, (10,), 0.5), 2, 2, (10, 0), 0.5),
        (plant(1, (10, 4), 0.5, lead=-2), 1, 1, (12,), 4.5),
        (plant(3, (4,), 1, integrating=True), 1, 3, (), 3),
        (plant(3, (4, 1), 1, integrating=True), 2, 3, (4.5,), 1.5),
        (plant(1, (20, 2), 1, lead=15), 1, 0.75, (2,), 1),
        (plant(1, (20, 2), 1, lead=30), 1, 1.5, (2,), 1),
        (plant(1, (20, 2), 1, lead=1.5), 2, 1, (20, 0.5), 1),
        (Model("pair", (1,), (25, 8, 1), 1), 1, 1, (6,), 3),
    ],
)
def test_the_half_rule(model, count, gain, lags, delay):
    reduced = half_rule(model, count)
    assert (reduced.gain, *reduced.lags, reduced.delay) == pytest.approx((gain, *lags, delay))
    assert reduced.integrating == model.integrating
