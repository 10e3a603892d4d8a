import numpy as np
import pytest

from autotune.control.record import Record
from autotune.errors import Refusal
from autotune.experiments.baseline import Baseline, measure

TIME = 1e6 + np.arange(200.0)
NOISE = np.random.default_rng(0).normal(0, 0.1, 200)


def test_a_steady_loop_with_a_spike_and_a_gap():
    pv = 70 + NOISE
    pv[50], pv[90] = 200, np.nan
    baseline = measure(Record(TIME, pv, 40 - NOISE))
    assert (baseline.pv, baseline.output, baseline.noise) == pytest.approx((70, 40, 0.1), abs=0.02)
    assert baseline.drift == baseline.resolution == 0


def test_drift_is_no_noise_and_the_pv_is_the_latest():
    baseline = measure(Record(TIME, 70 + 0.01 * np.arange(200) + NOISE, np.zeros(200)))
    assert (baseline.drift, baseline.noise) == pytest.approx((0.01, 0.1), rel=0.1)
    assert baseline.pv == pytest.approx(72, abs=0.05)


def test_one_step_of_a_coarse_sensor_is_no_drift():
    baseline = measure(Record(TIME, 70 + 0.5 * (np.arange(200) > 90), np.zeros(200)))
    assert (baseline.resolution, baseline.drift) == (0.5, 0)


def test_a_constant_pv_has_exactly_no_noise():
    assert measure(Record(TIME, np.full(200, 70.1), np.full(200, 33.3))) == Baseline(70.1, 33.3, 0, 0, 0)


def test_too_few_good_samples():
    with pytest.raises(Refusal, match="too few good samples"):
        measure(Record(TIME, np.full(200, np.nan), np.zeros(200)))
