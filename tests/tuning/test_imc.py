"""Each delay-free row of the table must give the closed loop that it was derived for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autotune.control.estimate import Estimate
from autotune.control.model import Model
from autotune.tuning.context import Context
from autotune.tuning.options import Tuning
from autotune.tuning.rules.closed_loop import from_recipe
from autotune.tuning.rules.subject import Subject
from tests.tuning.plants import block, plant

S = 1j * np.geomspace(1e-3, 1e2, 30)
TIMES = st.floats(0.2, 20)
MAYBE = st.just(0.0) | TIMES
GAINS = st.floats(0.1, 10)


def closed_loop(rule, wanted, model, lam):
    subject = Subject(Estimate(model), Tuning(closed_loop_time=lam), block(1e-12), Context())
    setting = from_recipe(rule, subject, wanted)
    gains = setting.gains
    controller = gains.kc * (1 + (1 / (gains.ti * S) if gains.ti else 0) + gains.td * S)
    loop = model.response(S.imag) * controller / (1 + setting.output_filter * S)
    return pytest.approx(loop / (1 + loop), rel=1e-6)


def lags(gain, a1, a2, beta):
    """One lag, two, or a complex pair."""
    return Model("test", (-gain * beta, gain) if beta else (gain,), (a2, a1, 1.0) if a2 else (a1, 1.0), 0.0)


def ramp(gain, lag, beta):
    return plant(gain, (lag,) if lag else (), lead=-beta, integrating=True)


@given(GAINS, TIMES, MAYBE, MAYBE, TIMES)
def test_plain(gain, a1, a2, beta, lam):
    assert closed_loop("imc", "pid", lags(gain, a1, a2, beta), lam) == (1 - beta * S) / (lam * S + 1)


@given(GAINS, TIMES, MAYBE, MAYBE, TIMES)
def test_all_pass(gain, a1, a2, beta, lam):
    wanted = (1 - beta * S) / (1 + beta * S) / (lam * S + 1)
    assert closed_loop("imc-all-pass", "pid", lags(gain, a1, a2, beta), lam) == wanted


@given(GAINS, MAYBE, MAYBE, TIMES)
def test_integrator_plain(gain, lag, beta, lam):
    assert closed_loop("imc", "pd", ramp(gain, lag, beta), lam) == (1 - beta * S) / (lam * S + 1)


@given(GAINS, MAYBE, MAYBE, TIMES)
def test_integrator_all_pass(gain, lag, beta, lam):
    wanted = (1 - beta * S) / (1 + beta * S) / (lam * S + 1)
    assert closed_loop("imc-all-pass", "pd", ramp(gain, lag, beta), lam) == wanted


@given(GAINS, MAYBE, MAYBE, TIMES)
def test_integrator_ramp(gain, lag, beta, lam):
    wanted = (1 - beta * S) * ((beta + 2 * lam) * S + 1) / (lam * S + 1) ** 2
    assert closed_loop("imc", "pid", ramp(gain, lag, beta), lam) == wanted


@given(GAINS, MAYBE, MAYBE, TIMES)
def test_integrator_all_pass_ramp(gain, lag, beta, lam):
    wanted = (1 - beta * S) / (1 + beta * S) * (2 * (beta + lam) * S + 1) / (lam * S + 1) ** 2
    assert closed_loop("imc-all-pass", "pid", ramp(gain, lag, beta), lam) == wanted


def test_a_lead_is_matched_in_the_first_three_terms_of_the_ideal_controller():
    # (a2·s² + a1·s + 1)/(K·λ·s·(1 + τ3·s)) is no PID, but the row is its series in s.
    model, lam = plant(2, (10, 5), lead=2), 4
    subject = Subject(Estimate(model), Tuning(closed_loop_time=lam), block(1e-12), Context())
    gains = from_recipe("imc", subject, "pid").gains
    series = np.convolve([1, 15, 50], [1, -2, 4])[:3] / (2 * lam)
    assert [gains.kc / gains.ti, gains.kc, gains.kc * gains.td] == pytest.approx(series)
