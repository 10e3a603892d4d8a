import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotune.control.register import Register


@pytest.mark.parametrize(
    ("data_type", "scale", "low", "high"),
    [("bool", 1, 0, 1), ("int16", 0.1, -3276.8, 3276.7), ("uint16", -1, -65535, 0), ("uint32", 1, 0, 2**32 - 1)],
)
def test_an_integer_register_holds_its_range_and_no_more(data_type, scale, low, high):
    register = Register.of(data_type, scale)
    values = (low - abs(scale), low, high, high + abs(scale), math.nan)
    assert [register.fits(value) for value in values] == [False, True, True, False, False]


@given(st.floats(-3000, 3000))
def test_rounding_goes_to_the_nearest_step_and_reads_back_as_the_same(value):
    register = Register.of("int16", 0.1)
    stored = register.nearest(value)
    assert abs(stored - value) <= 0.05 + 1e-9
    assert register.same(stored, value)
    assert not register.same(stored + 0.1, value)


def test_a_float32_reads_back_as_the_same_though_it_differs():
    register = Register.of("float32")
    assert register.nearest(2.1) == pytest.approx(2.0999999, abs=1e-8)
    assert register.same(register.nearest(2.1), 2.1)
    assert not register.same(2.1001, 2.1)
    assert not register.fits(1e39)
