"""Simpler models for the rules that need them: from Ku and Tu, and by Skogestad's half rule."""

import math
from dataclasses import dataclass

from autotune.control.model import Fopdt, Model, Ultimate
from autotune.errors import Refusal


@dataclass(frozen=True)
class Lags:
    """gain·e^(−delay·s) over first-order lags, longest first, and over s if `integrating`."""

    gain: float
    lags: tuple[float, ...]
    delay: float
    integrating: bool = False


def from_ultimate(
    ultimate: Ultimate, gain: float | None = None, delay: float | None = None, sign: float = 1.0
) -> Model:
    """The model that cycles at this gain and period.

    Ku and Tu fix two parameters. With the static `gain` or else the `delay` as the third, the model is FOPDT; with
    neither, it is an integrator with dead time. `sign` serves where no gain is given.
    """
    ku, tu = ultimate.gain, ultimate.period
    w = 2 * math.pi / tu
    if gain is not None:
        if abs(gain) * ku <= 1:
            raise Refusal(
                f"No first-order plant has a gain of {gain:.4g} and Ku {ku:.4g}: their product must exceed 1."
            )
        lag = math.sqrt((gain * ku) ** 2 - 1) / w
        return Fopdt(gain, lag, (math.pi - math.atan(w * lag)) / w).model()
    if delay is not None:
        if not tu / 4 < delay < tu / 2:
            raise Refusal(
                f"No first-order plant has a dead time of {delay:.4g} s and Tu {tu:.4g} s: "
                "the dead time must lie between Tu/4 and Tu/2."
            )
        lag = math.tan(math.pi - w * delay) / w
        return Fopdt(sign * math.hypot(1, w * lag) / ku, lag, delay).model()
    return Model("integrating", (sign * w / ku,), (1.0, 0.0), tu / 4)


def half_rule(model: Model, lags: int = 1) -> Lags:
    """Keep so many lags, an integrator counting as the first.

    Half of the longest neglected lag goes to the shortest one kept. The other half, all shorter lags and any inverse
    response go to the dead time. A complex pair counts as two lags of ζτ, which loses its resonance.
    """
    if sum(model.poles == 0) > 1:
        raise Refusal("A double integrator cannot be reduced to lags and dead time.")
    times = sorted((float(-(1 / pole).real) for pole in model.poles if pole != 0), reverse=True)
    leads = sorted((float(-(1 / zero).real) for zero in model.zeros), reverse=True)
    gain, delay = model.gain, model.delay - sum(lead for lead in leads if lead < 0)
    for lead in (lead for lead in leads if lead > 0):
        factor, times = _cancel(lead, times, delay)
        gain *= factor
    count = lags - model.integrating
    times += [0.0] * (count + 1)
    kept, (first, *rest) = times[:count], times[count:]
    if kept:
        kept[-1] += first / 2
    return Lags(gain, tuple(sorted(kept, reverse=True)), delay + first / 2 + sum(rest), model.integrating)


def _cancel(lead: float, times: list[float], delay: float) -> tuple[float, list[float]]:
    """Cancel a lead against the nearest lag, so that the gain near the crossover stays as it was."""
    if not times:
        return 1.0, times
    lag = min(times, key=lambda time: abs(math.log(time / lead)))
    others = times.copy()
    others.remove(lag)
    if lead >= lag:
        return max(lead, delay) / max(lag, delay), others
    reach = max(min(lag, 5 * delay), lead)
    return reach / lag, sorted([*others, reach - lead] if reach > lead else others, reverse=True)
