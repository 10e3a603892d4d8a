"""One simulated step test, and the means to write it in any layout and check what is read back."""

from datetime import datetime, timedelta

import numpy as np

from autotune.trends.options import TrendOptions
from autotune.trends.reader import read_trend

COUNT = 120
TIME = np.arange(COUNT, dtype=float)
OUTPUT = np.where(TIME < 20, 40.0, 52.5)
SETPOINT = np.full(COUNT, 70.0)
_NOISE = np.random.default_rng(1).normal(0, 0.03, COUNT)
PV = np.round(70 + 10 * (1 - np.exp(-np.maximum(TIME - 24, 0) / 15)) + _NOISE, 2)
"""Gain 0.8, time constant 15 s, dead time 4 s."""
SAMPLES = list(zip(TIME.astype(int).tolist(), PV.tolist(), OUTPUT.tolist(), SETPOINT.tolist(), strict=True))
START = datetime.fromisoformat("2024-03-25T13:00:00")


def at(seconds, start=START):
    return start + timedelta(seconds=seconds)


def comma(number):
    return str(number).replace(".", ",")


def table(header="Time,PV,OP,SP", row=lambda t, pv, op, sp: f"{t},{pv},{op},{sp}"):
    """The test's lines, under a header that may have several lines, or be None."""
    return ([] if header is None else header.split("\n")) + [row(*sample) for sample in SAMPLES]


def stamped(spell, header="Time,PV,OP,SP"):
    """The table with each time spelled by a function of the seconds."""
    return table(header, lambda t, pv, op, sp: f"{spell(t)},{pv},{op},{sp}")


def write(folder, lines, encoding="utf-8", end="\n", name="trend.csv"):
    path = folder / name
    path.write_bytes((end.join(lines) + end).encode(encoding))
    return path


def read(folder, lines, /, **options):
    return read_trend(write(folder, lines), TrendOptions(**options))


def assert_is_the_test(trend, period=1.0, setpoint=True):
    record = trend.record
    np.testing.assert_allclose(record.time, TIME * period, rtol=0, atol=1e-6 * period)
    np.testing.assert_array_equal(record.pv, PV)
    np.testing.assert_array_equal(record.output, OUTPUT)
    if setpoint:
        np.testing.assert_array_equal(record.setpoint, SETPOINT)
    else:
        assert record.setpoint is None
