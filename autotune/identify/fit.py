"""From a record to a model with its uncertainty."""

import math
from dataclasses import replace

import numpy as np

from autotune.control.estimate import Estimate
from autotune.control.model import Fopdt
from autotune.control.record import Record
from autotune.identify.findings import Findings
from autotune.identify.noise import spread
from autotune.identify.options import ModelKind
from autotune.identify.problem import Effects, Fit, Problem
from autotune.identify.replay import Replay, replay
from autotune.identify.residuals import outlying_spans
from autotune.identify.samples import Readings, Samples
from autotune.identify.search import FIRST, Fits, simple_fits
from autotune.identify.selection import Ranked, explain, ranked
from autotune.identify.uncertainty import assess
from autotune.identify.zoom import focus

_OUTLIER_ROUNDS = 2
_CLEARLY_BETTER = 25.0


def identify(record: Record, model: ModelKind = "auto", quick: bool = False) -> Estimate:
    """Fit the whole record. `model` forces a kind; `quick` searches less, for use in mid-test.

    Raises `Refusal` if the record holds no response at all. A model too poor for gains comes with `objections`.
    """
    whole = Readings.of(record)
    readings = focus(whole)
    simple = _simple_fits(readings)
    for _ in range(_OUTLIER_ROUNDS):
        closest = min(simple.values(), key=lambda fit: fit.cost)
        if not (spans := outlying_spans(closest)):
            break
        whole, readings = (part.without(spans, closest.problem.samples) for part in (whole, readings))
        simple = _simple_fits(readings)
    return _estimate(explain(simple, quick), model, whole, readings)


def _simple_fits(readings: Readings) -> Fits:
    # A baseline shows the state at the start. Without one, that state could pass for the first step's response.
    return simple_fits(Problem(Samples.of(readings), Effects(unsteady=readings.baseline > 0)))


def _estimate(fits: Fits, kind: ModelKind, whole: Readings, readings: Readings) -> Estimate:
    free = ranked(fits.values())
    allowed = [entry for entry in free if kind in ("auto", entry.fit.structure.kind)]
    fit = allowed[0].fit
    ranking = [Ranked(entry.fit, entry.behind - allowed[0].behind) for entry in allowed]
    played = replay(fit, whole, readings)
    model = replace(fit.model(), fit_percent=played.percent)
    noise = _noise(whole, played)
    # In a trend the output may have moved at any time between two rows.
    shortest_delay = readings.period * (0.5 if readings.timed else 1.0)
    uncertainty = assess(ranking, shortest_delay)
    findings = Findings(fit, whole, uncertainty, played, noise)
    plausible, warnings = (*uncertainty.plausible, *findings.unequal_models()), tuple(findings.warnings())
    if fit is not free[0].fit and (better := assess(free, shortest_delay).plausible):
        plausible += tuple(other for other in better[:6] if other.sign == model.sign)
        if allowed[0].behind > _CLEARLY_BETTER:
            best = free[0].fit.structure.kind
            warnings += (f"The data favour the {best} model over the {kind} one asked for. The gains must suit both.",)
    return Estimate(
        model=model,
        plausible=plausible,
        fopdt=None if model.integrating else _fopdt(fits[FIRST], whole, readings),
        ultimate=model.ultimate(),
        intervals=uncertainty.intervals,
        noise=noise,
        warnings=warnings,
        objections=tuple(findings.objections()),
        fitted=played.fitted,
    )


def _noise(readings: Readings, played: Replay) -> float:
    error = (readings.pv - played.fitted)[readings.usable]
    return max(spread(np.diff(error)) / math.sqrt(2), readings.resolution / math.sqrt(12))


def _fopdt(fit: Fit, whole: Readings, readings: Readings) -> Fopdt:
    model = fit.model()
    return Fopdt(model.gain, model.den[0], model.delay, replay(fit, whole, readings).percent)
