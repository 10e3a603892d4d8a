"""Intervals, and the models that gains must also hold on."""

import math
from dataclasses import dataclass, replace

import numpy as np

from autotune.control.model import Model
from autotune.control.record import Array
from autotune.identify.region import Region
from autotune.identify.selection import Ranked

_Z95 = 1.96
_ONE_SIDED_95 = 1.645
_RIVAL = 4.0
"""A structure this little χ² behind the best is not ruled out."""
_MOST_RIVALS = 3
_BAND = np.array([0.35, 1.0, 2.0])
"""Where a PID loop comes close to instability, in multiples of the ultimate frequency."""


@dataclass(frozen=True)
class Uncertainty:
    """How far the truth may lie from the chosen model."""

    intervals: dict[str, tuple[float, float]]
    plausible: tuple[Model, ...]
    critical_frequency: float
    """The ultimate frequency, in rad/s, with a dead time no shorter than can be resolved."""
    doubt: float
    """The 95 % bound on the relative error of the frequency response there."""


def assess(ranking: list[Ranked], shortest_delay: float) -> Uncertainty:
    """`shortest_delay` is the least dead time that the sampling can tell from none, in seconds."""
    chosen = Region(ranking[0].fit)
    rivals = [(Region(rival.fit), rival.behind) for rival in ranking[1 : 1 + _MOST_RIVALS] if rival.behind < _RIVAL]
    rivals = [(region, behind) for region, behind in rivals if region.model.sign == chosen.model.sign]
    resolved = _resolved(chosen.model, shortest_delay)
    ultimate = resolved.ultimate() or replace(resolved, delay=shortest_delay).ultimate()
    critical = 2 * math.pi / ultimate.period if ultimate else 1 / shortest_delay
    gains, phases = np.split(chosen.gradients(lambda model: _log_response(model, critical * _BAND, chosen.model)), 2)
    corners = [chosen.extreme(gradient, _ONE_SIDED_95) for gradient in (*gains, *-phases, -gains[0])]
    models = [*corners, *(region.model for region, _ in rivals)]
    plausible = [_resolved(model, shortest_delay) for model in models if model.sign == chosen.model.sign]
    doubt = _Z95 * max(chosen.deviation(gains[1]), chosen.deviation(phases[1]))
    return Uncertainty(_intervals(chosen, rivals), tuple(plausible), critical, doubt)


def _resolved(model: Model, shortest_delay: float) -> Model:
    """The model with the lag that may hide between samples, if it has less than that beside its two slowest poles."""
    lags = np.sort(1 / np.abs(model.poles[model.poles != 0]))[::-1]
    kept = 1 + len(model.zeros) - model.integrating
    minor = float(lags[kept:].sum())
    return replace(model, delay=max(model.delay, shortest_delay - minor / 2))


def _log_response(model: Model, w: Array, reference: Model) -> Array:
    ratio = np.log(model.response(w) / reference.response(w))
    return np.concatenate([ratio.real, ratio.imag])


def _intervals(chosen: Region, rivals: list[tuple[Region, float]]) -> dict[str, tuple[float, float]]:
    """Each interval covers the chosen structure's, and the part of a rival's that is as likely."""
    values = _ranges(chosen, _Z95)
    for region, behind in rivals:
        comparable = values.keys() if region.model.integrating == chosen.model.integrating else {"ku", "tu", "delay"}
        for name, more in _ranges(region, _Z95 * math.sqrt(1 - behind / _RIVAL / 2)).items():
            if name in comparable and name in values:
                values[name] += more
    return {name: (min(found), max(found)) for name, found in values.items() if np.isfinite(found).all()}


def _ranges(region: Region, sigmas: float) -> dict[str, list[float]]:
    centre = _figures(region.model)
    gradients = _gradients(region)
    return {
        name: [value] + [_figures(region.extreme(side * gradients[name], sigmas), name)[name] for side in (-1, 1)]
        for name, value in centre.items()
        if math.isfinite(value)
    }


def _figures(model: Model, wanted: str = "ku") -> dict[str, float]:
    """The figures that have intervals; infinite where the model has none. Ku and Tu are left out unless wanted."""
    slowest = float(np.abs(model.poles[model.poles != 0]).min(initial=math.inf))
    figures = {"gain": model.gain, "delay": model.delay, "time_constant": 1 / slowest or math.inf}
    if wanted in ("ku", "tu"):
        ultimate = model.ultimate()
        figures |= {"ku": ultimate.gain if ultimate else math.inf, "tu": ultimate.period if ultimate else math.inf}
    return figures


def _gradients(region: Region) -> dict[str, Array]:
    names = [name for name, value in _figures(region.model, "gain").items() if math.isfinite(value)]
    rows = region.gradients(lambda model: np.array([_figures(model, "gain")[name] for name in names]))
    gradients = dict(zip(names, rows, strict=True))
    if ultimate := region.model.ultimate():
        w = np.array([2 * math.pi / ultimate.period])
        gain, phase = region.gradients(lambda model: _log_response(model, w, region.model))
        along = complex(np.log(region.model.response(w * 1.001) / region.model.response(w))[0])
        # More phase lag moves the crossing along the curve, where the gain differs too.
        gradients |= {"tu": -phase, "ku": -gain + phase * along.real / (along.imag or -1e-9)}
    return gradients
