"""Finds the part of a long record, and the averaging, at which a few thousand rows show the plant best."""

import math

import numpy as np

from autotune.identify.problem import Effects, Fit, Problem
from autotune.identify.samples import MOST_ROWS, Readings, Samples
from autotune.identify.search import first_order_fit

_ROWS_PER_DELAY = 5
_ROWS_PER_LAG = 150
_STRIDE = 4
_BLOCKS = 64


def focus(readings: Readings) -> Readings:
    """The record itself, or its liveliest stretch if averaging all of it would blur the plant's dynamics."""
    while (rows := len(readings.time)) > 2 * MOST_ROWS:
        if _resolves(first_order_fit(Problem(Samples.of(readings), Effects()))):
            break
        window = readings.window(_liveliest(readings, max(rows // _STRIDE, MOST_ROWS)))
        if window.usable.sum() < MOST_ROWS / 2 or np.ptp(window.output) == 0:
            break
        readings = window
    return readings


def _resolves(fit: Fit) -> bool:
    period, time_constant = fit.problem.samples.period, 1 / fit.parameters[0] - 1
    explained = fit.cost < 0.9 * len(fit.residual)
    return bool(explained and (fit.delay > _ROWS_PER_DELAY * period or time_constant > _ROWS_PER_LAG * period))


def _liveliest(readings: Readings, rows: int) -> slice:
    """The rows in which the output varies most, counting the earlier ones more since their response is seen."""
    block = math.ceil(rows / _BLOCKS)
    output = readings.output[: len(readings.output) // block * block].reshape(-1, block)
    means = output.mean(axis=1)
    activity = output.var(axis=1) + np.diff(means, prepend=means[0]) ** 2
    weights = np.interp(np.arange(_BLOCKS), [0, _BLOCKS / 8, _BLOCKS], [0.3, 1.0, 0.3])
    first = block * int(np.correlate(activity, weights).argmax())
    return slice(first, first + rows)
