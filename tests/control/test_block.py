import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from autotune.control.block import Block
from autotune.control.gains import Gains, PlcValues
from autotune.control.law import Law
from autotune.control.register import Register
from autotune.errors import Refusal

TENTHS = Register.of("int16", 0.1)


def block(raises=True, registers=None, **law):
    return Block(Law(**{"form": "ideal", "integral": "s"} | law), 0.1, raises, **(registers or {}))


def spread(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


BLOCKS = st.builds(
    block,
    raises=st.booleans(),
    form=st.sampled_from(["ideal", "series", "parallel"]),
    proportional=st.sampled_from(["gain", "band"]),
    basis=st.sampled_from(["units", "span"]),
    pv_span=st.sampled_from([(0, 400), (-1, 1.5)]),
    output_span=st.sampled_from([(0, 100), (4, 20), (-27648, 27648)]),
    signed_gain=st.booleans(),
    error=st.sampled_from(["sp-pv", "pv-sp"]),
    integral=st.sampled_from(["ms", "s", "min", "per_s", "per_min"]),
    integral_off=st.sampled_from([0, -9999.5]),
    derivative=st.sampled_from(["ms", "s", "min"]),
)


@settings(max_examples=200)
@given(BLOCKS, spread(0.01, 100), spread(0.1, 1e4), st.just(0) | spread(1e-3, 0.25), st.booleans())
def test_gains_survive_the_round_trip(block, kc, ti, td_share, integrates):
    gains = Gains(kc, ti if integrates else None, ti * td_share)
    held = block.hold(gains)
    assert (held.kc, held.ti or 0, held.td) == pytest.approx((gains.kc, gains.ti or 0, gains.td), rel=1e-6)


@settings(max_examples=200)
@given(BLOCKS, spread(0.1, 100), spread(0.1, 100), st.just(0) | spread(0.1, 100))
def test_values_survive_the_round_trip_or_mean_the_same_controller(block, p, i, d):
    signs = block.encode(Gains(1, 10, 1))
    values = PlcValues(*(math.copysign(size, sign) for size, sign in ((p, signs.p), (i, signs.i), (d, signs.d))))
    gains = block.decode(values)
    again = block.encode(gains)
    if block.series:  # Ti and Td can change places
        held = block.decode(again)
        assert (held.kc, held.ti, held.td) == pytest.approx((gains.kc, gains.ti, gains.td), rel=1e-6)
    else:
        assert (again.p, again.i, again.d) == pytest.approx((values.p, values.i, values.d))


@pytest.mark.parametrize(
    ("law", "values"),
    [
        ({}, (2, 120, 22.5)),
        ({"integral": "min", "derivative": "min"}, (2, 2, 0.375)),
        ({"integral": "ms", "derivative": "ms"}, (2, 120_000, 22_500)),
        ({"integral": "per_min"}, (2, 0.5, 22.5)),
        ({"proportional": "band"}, (50, 120, 22.5)),
        ({"proportional": "band", "output_span": (4, 20)}, (8, 120, 22.5)),
        ({"basis": "span", "pv_span": (100, 500)}, (8, 120, 22.5)),
        ({"basis": "span", "pv_span": (0, 400), "proportional": "band"}, (12.5, 120, 22.5)),
        ({"basis": "span", "pv_span": (0, 400), "output_span": (0, 1000)}, (0.8, 120, 22.5)),
        ({"output_span": (0, 1000)}, (2, 120, 22.5)),
        ({"form": "series"}, (1.5, 90, 30)),
        ({"form": "parallel", "integral": "per_s"}, (2, 1 / 60, 45)),
        ({"form": "parallel"}, (2, 60, 45)),
        (
            {"form": "parallel", "integral": "per_min", "derivative": "min", "basis": "span", "pv_span": (0, 400)},
            (8, 4, 3),
        ),
        ({"raises": False}, (2, 120, 22.5)),
        ({"raises": False, "signed_gain": True}, (-2, 120, 22.5)),
        ({"signed_gain": True, "error": "pv-sp"}, (-2, 120, 22.5)),
        ({"raises": False, "signed_gain": True, "error": "pv-sp"}, (2, 120, 22.5)),
        ({"raises": False, "signed_gain": True, "form": "parallel", "integral": "per_min"}, (-2, -1, -45)),
    ],
)
def test_values_worked_by_formula(law, values):
    encoded = block(**law).encode(Gains(2, 120, 22.5))
    assert (encoded.p, encoded.i, encoded.d) == pytest.approx(values)


def test_integer_registers_round_and_the_block_holds_what_they_do():
    panel = block(proportional="band", registers={"p": TENTHS, "i": Register.of("int16"), "d": Register.of("int16")})
    assert panel.encode(Gains(7, 15.4, 0.3)) == PlcValues(14.3, 15, 0)
    assert panel.hold(Gains(7, 15.4, 0.3)) == Gains(100 / 14.3, 15, 0)


@pytest.mark.parametrize(
    ("holder", "gains", "reason"),
    [
        (block(registers={"i": TENTHS}), Gains(1, 4000), "holds only"),
        (block(registers={"p": Register.of("uint16")}, signed_gain=True, raises=False), Gains(5, 9), "holds only"),
        (block(registers={"i": TENTHS}), Gains(1, 0.04), "stores as 0"),
        (block(registers={"i": TENTHS}, integral="per_min"), Gains(1, 3000), "stores as 0"),
        (block(registers={"p": TENTHS}, proportional="band"), Gains(5000, 10), "stores as 0"),
        (block(registers={"i": TENTHS}, integral_off=999.9), Gains(1, 999.92), "stores as 999.9"),
        (block(form="series"), Gains(1, 10, 2.6), "4·td"),
        (block(registers={"d": None}), Gains(1, 10, 1), "no d tag"),
        (block(), Gains(1, None), "integral_off"),
        (block(integral_off="unsupported"), Gains(1, None), "cannot run without"),
        (block(), Gains(-1, 10), "not positive"),
        (block(), Gains(1, math.nan), "not positive"),
    ],
)
def test_what_the_block_cannot_hold_is_refused(holder, gains, reason):
    with pytest.raises(Refusal, match=reason):
        holder.encode(gains)


@pytest.mark.parametrize(
    ("holder", "values", "reason"),
    [
        (block(), (2.3e-41, 10, 0), "word order"),
        (block(), (1, math.nan, 0), "no setting"),
        (block(), (1, 10, math.inf), "no setting"),
        (block(), (0, 10, 0), "Tag p reads 0"),
        (block(proportional="band"), (0, 10, 0), "on/off"),
        (block(), (-1, 10, 0), "signed_gain"),
        (block(), (1, -10, 0), "Tag i"),
        (block(signed_gain=True, raises=False), (1, 10, 0), "output_raises_pv"),
        (block(integral_off="unsupported"), (1, 0, 0), "Tag i reads 0"),
    ],
)
def test_implausible_values_are_refused(holder, values, reason):
    with pytest.raises(Refusal, match=reason):
        holder.decode(PlcValues(*values))


def test_a_time_of_zero_is_read_as_off_but_written_only_once_stated():
    assert block().decode(PlcValues(2, 0, 0)) == Gains(2, None, 0)
    assert not block().can_omit_integral
    assert block(integral="per_s").encode(Gains(2, None)).i == 0
    assert block(integral_off=9999).encode(Gains(2, None)).i == 9999


@pytest.mark.parametrize(
    ("law", "seconds"),
    [
        ({}, 2.25),
        ({"derivative_filter": {"divisor": 5}}, 4.5),
        ({"derivative_filter": {"ratio": 0.2}}, 4.5),
        ({"derivative_filter": {"time": "500ms"}}, 0.5),
        ({"derivative_filter": "none"}, 0),
        ({"form": "series"}, 3),
    ],
)
def test_each_way_to_state_the_filter(law, seconds):
    assert block(**law).filter_time(Gains(2, 120, 22.5)) == pytest.approx(seconds)


def test_the_response_is_that_of_the_difference_equations():
    gains, h, w = Gains(2, 3, 0.5), 0.1, 2 * np.pi / 4
    time = np.arange(400) * h
    integral = derivative = last = 0.0
    outputs = []
    for error in np.exp(1j * w * time):
        integral += error * h / gains.ti
        derivative = (0.05 * derivative + gains.td * (error - last)) / (0.05 + h)
        last = error
        outputs.append(gains.kc * (error + integral + derivative))
    measured = np.mean((outputs * np.exp(-1j * w * time))[-40:])
    assert Block.ideal(h).response(gains, np.array([w]))[0] == pytest.approx(measured)


def test_labels_give_the_plcs_own_terms():
    labels = block(form="parallel", integral="per_min", proportional="band", registers={"pv_unit": "°C"}).labels
    assert list(map(str, labels.values())) == ["Proportional band (°C)", "Integral gain (1/min)", "Derivative gain (s)"]
    assert list(block(registers={"d": None}).labels) == ["p", "i"]


def test_a_block_can_be_stored_as_json_and_used_as_a_key():
    adapter = TypeAdapter(Block)
    original = block(derivative_filter={"ratio": 0.2}, registers={"i": TENTHS, "d": None})
    assert {original: 1}[adapter.validate_json(adapter.dump_json(original))] == 1
