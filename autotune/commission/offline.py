"""A run on a recorded trend. It ends in the same result as a live test."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from autotune.commission.analysis import Analysis, Request, analyse, estimate_plant
from autotune.control.record import Array, Phase, Record
from autotune.errors import Refusal
from autotune.history.result import ExperimentSummary, Result, Status
from autotune.history.store import new_run_id
from autotune.identify.classical import cross_checks
from autotune.identify.excitation import Excitation, review
from autotune.trends.trend import Trend


def fit_trend(
    trend: Trend, request: Request, *, source: str, name: str | None = None, unit: str = ""
) -> tuple[Result, Record]:
    """The result, which is `proposed` or `refused`, and the record with the model's PV. Blocks, and stores nothing."""
    started = datetime.now(UTC)
    record = trend.record.before_apply()
    result = Result(
        loop=name or trend.name,
        run=new_run_id(started),
        command="fit",
        started=started,
        status=Status.REFUSED,
        source=source,
        unit=unit or trend.unit,
        experiment=_summary(record),
    )
    result.warn(*trend.warnings)
    analysis = _analyse(record, request, result)
    analysis.into(result)
    return result, replace(record, fitted=analysis.estimate and analysis.estimate.fitted)


def _analyse(record: Record, request: Request, result: Result) -> Analysis:
    excitation = Excitation()
    try:
        # A run's own record holds a designed test, and must be judged just as that run judged it.
        excitation = review(record) if record.phase is None else excitation
        result.warn(*excitation.warnings)
        estimate = estimate_plant(record, request.model, request.estimator)
    except Refusal as refusal:
        reason = " ".join(excitation.objections) or str(refusal)
        return Analysis(request, cross_checks=tuple(cross_checks(record)), refusal=reason)
    return analyse(record, request, replace(estimate, objections=excitation.objections or estimate.objections))


def _summary(record: Record) -> ExperimentSummary | None:
    """From the first move of the output, as for a live test."""
    test = record.during(Phase.TEST)
    known = np.flatnonzero(np.isfinite(test.output))
    if not len(known) or not np.isfinite(test.pv).any():
        return None
    moved = known[0] if test.phase is not None else known[np.argmax(test.output[known] != test.output[known[0]])]
    duration = float(test.time[-1] - test.time[moved])
    return ExperimentSummary(
        kind="trend", duration=duration, pv_range=_range(test.pv), output_range=_range(test.output)
    )


def _range(values: Array) -> tuple[float, float]:
    return float(np.nanmin(values)), float(np.nanmax(values))
