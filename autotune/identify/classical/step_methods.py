"""The graphical methods for a step response. All but the tangent assume a plant that settles without overshoot."""

import math
from dataclasses import replace

import numpy as np

from autotune.control.model import Fopdt, Model
from autotune.errors import Refusal
from autotune.identify.classical.step import StepResponse

_SETTLED = 10
"""In multiples of the time to 63.2 %."""


def tangent(response: StepResponse) -> Model:
    """The tangent at the steepest point. A response that does not level off gives an integrator of that slope."""
    slope, time, level = _steepest(response)
    if slope <= 0:
        raise Refusal("the response has no steepest point")
    delay = max(time - level / slope, 0.0)
    if response.final is None:
        return Model("integrating", (response.sign * slope,), (1.0, 0.0), delay)
    return _fopdt(response, response.final / slope, delay)


def two_point(response: StepResponse) -> Model:
    """Smith's method, from the times at which 28.3 % and 63.2 % of the change are reached."""
    early, late = (_time_to_reach(response, share * _final(response)) for share in (0.283, 0.632))
    lag = 1.5 * (late - early)
    return _fopdt(response, lag, late - lag)


def areas(response: StepResponse) -> Model:
    """The method of areas, which integrates and so suffers least from noise."""
    response = _until_settled(response)
    final, time = _final(response), response.time
    residence = (float(np.trapezoid(final - response.rise, time)) + response.tail_area) / final
    if not 0 < residence < time[-1]:
        raise Refusal("the response overshoots too far for the method of areas")
    early = np.append(time[time < residence], residence)
    lag = math.e * float(np.trapezoid(np.interp(early, time, response.rise), early)) / final
    return _fopdt(response, min(lag, residence), residence - lag)


def double_lag(response: StepResponse) -> Model:
    """K/(τs + 1)², with the τ whose step response lies closest. It has no dead time."""
    final, time = _final(response), response.time
    lags = np.geomspace(time[1] / 10, time[-1], 40)
    for _ in range(3):
        scaled = time / lags[:, None]
        best = int(np.argmin(np.sum((final * (1 - (1 + scaled) * np.exp(-scaled)) - response.rise) ** 2, axis=1)))
        lag = float(lags[best])
        lags = np.linspace(lags[max(best - 1, 0)], lags[min(best + 1, len(lags) - 1)], 21)
    return Model("sopdt", (response.sign * final,), (lag**2, 2 * lag, 1.0), 0.0)


def _until_settled(response: StepResponse) -> StepResponse:
    """Long after the response is over, only drift would add to its area."""
    count = max(int(_SETTLED * _time_to_reach(response, 0.632 * _final(response)) / response.time[1]), 20)
    if count >= len(response.time):
        return response
    time, rise = response.time[:count], response.rise[:count]
    return replace(response, time=time, rise=rise, final=float(np.mean(rise[2 * count // 3 :])), tail_area=0.0)


def _final(response: StepResponse) -> float:
    if response.final is None:
        raise Refusal("the PV had not levelled off when the step ended")
    return response.final


def _fopdt(response: StepResponse, lag: float, delay: float) -> Model:
    if lag <= 0:
        raise Refusal("the response is faster than the sampling")
    return Fopdt(response.sign * _final(response), lag, max(delay, 0.0)).model()


def _time_to_reach(response: StepResponse, level: float) -> float:
    """The time spent below the level: the crossing time of a clean response, and unbiased by noise around it."""
    low, high = np.minimum(response.rise[:-1], response.rise[1:]), np.maximum(response.rise[:-1], response.rise[1:])
    below = np.divide(level - low, high - low, out=(low < level).astype(float), where=high > low)
    return float(np.sum(np.clip(below, 0, 1)) * response.time[1])


def _steepest(response: StepResponse) -> tuple[float, float, float]:
    """Slope, time and level of the steepest fitted line, over the narrowest window that noise does not decide."""
    top = response.final or float(response.rise[-1])
    widest = (_time_to_reach(response, 0.8 * top) - _time_to_reach(response, 0.2 * top)) / response.time[1] / 3
    half = 1
    while True:
        offsets = np.arange(-half, half + 1) * response.time[1]
        spread = float(offsets @ offsets)
        slopes = np.correlate(response.rise, offsets) / spread
        best = int(np.argmax(slopes))
        if response.noise / math.sqrt(spread) < 0.05 * slopes[best] or half > min(widest, len(response.time) / 8):
            level = float(np.mean(response.rise[best : best + len(offsets)]))
            return float(slopes[best]), float(response.time[best + half]), level
        half = math.ceil(half * 1.25)
