"""What the loop does before the test moves anything."""

import math
from dataclasses import dataclass

import numpy as np

from autotune.control.record import Record
from autotune.errors import Refusal
from autotune.identify.noise import resolution, spikes

_FEWEST_SAMPLES = 3
_DRIFT_SIGMAS = 4.0


@dataclass(frozen=True)
class Baseline:
    """The PV at the end of the baseline, and the mean output. `drift` is per second, and 0 unless it stands out."""

    pv: float
    output: float
    noise: float
    resolution: float
    drift: float


def measure(record: Record) -> Baseline:
    """`noise` is all scatter about the trend, slow or fast, since a test has to rise above both."""
    record = record.rows(np.isfinite(record.pv) & np.isfinite(record.output))
    if len(record) < _FEWEST_SAMPLES or record.time[-1] <= record.time[0]:
        raise Refusal("The baseline has too few good samples. Check the PV and output tags, or lengthen the baseline.")
    sound = ~spikes(record.pv)
    time, pv = record.time[sound] - record.time[-1], record.pv[sound]
    centred, level = time - time.mean(), float(pv[0] + np.mean(pv - pv[0]))
    slope = float(centred @ (pv - level) / (centred @ centred))
    scatter = pv - level - slope * centred
    noise = math.sqrt(float(scatter @ scatter) / max(len(pv) - 2, 1))
    step = resolution(pv)
    drifting = abs(slope) * math.sqrt(centred @ centred) > _DRIFT_SIGMAS * noise and abs(slope * time[0]) > 2 * step
    present = level - slope * float(time.mean()) if drifting else float(pv[0] + np.mean(pv[len(pv) // 2 :] - pv[0]))
    output = record.output[0] + np.mean(record.output[sound] - record.output[0])
    return Baseline(present, float(output), noise, step, slope if drifting else 0.0)
