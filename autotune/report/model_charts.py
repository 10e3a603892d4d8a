"""Plots of what the model predicts, with the old gains and with each choice of new ones.

Every choice is drawn on the same axes, so that the page's switch changes the curves and nothing else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from autotune.control.block import Block
from autotune.control.gains import Gains
from autotune.control.margins import Sensitivity, sensitivity
from autotune.control.model import Model
from autotune.control.record import Array
from autotune.control.responses import Response, load_response, setpoint_response
from autotune.report import formats, scaling
from autotune.report.drawing import HALF, LIMIT, Chart, Pen, plot
from autotune.report.scaling import Range

_OLD = Pen("#6b7480", 1.6, (6, 3))
_NEW = Pen("#1660b8", 2.2)
_TARGET = Pen("#2e7d4f", 1.0, (2, 3))
_DOUBT = Pen("#1660b8", 9, opacity=0.2)
_OTHER_MODELS = Pen("#1660b8", 1.2, opacity=0.25)
_PV_HEIGHT, _OUTPUT_HEIGHT, _FREQUENCY_HEIGHT = 190, 160, 290
_MOST_OTHER_MODELS = 12
_POINTS = 300
_SETTLED = 0.03
"""A response is over once it stays within this share of its largest distance from its end."""
_MOST_STRETCH = 2.0
"""How much longer than the new responses need the time axis grows, for the sake of slow old gains."""
_HIGHEST_PEAK = 4.0
_NYQUIST_VIEW = (-1.45, 0.75)


@dataclass(frozen=True)
class Comparison:
    """A plant and a block, with the gains to compare on them."""

    model: Model
    plausible: Sequence[Model]
    block: Block
    old: Gains | None
    old_stable: bool
    new: Sequence[Gains]
    names: tuple[str, str]
    """What the legend calls the old gains and the new."""


def response_charts(case: Comparison, unit: str) -> list[Chart]:
    """The PV after a setpoint step and after a load step, then the output after each."""
    pv = f"PV change ({unit})" if unit else "PV change"
    setpoint = _step_charts(case, setpoint_response, f"Setpoint step of 1: {pv}", target=1.0)
    load = _step_charts(case, load_response, f"Load step of 1: {pv}", target=0.0)
    return [setpoint[0], load[0], setpoint[1], load[1]]


def robustness_charts(case: Comparison, bound: float | None) -> list[Chart]:
    """The sensitivity and the Nyquist curve, each with the other models that the data allow."""
    others = _spread(case.plausible)
    new = [[sensitivity(model, gains, case.block) for model in (case.model, *others)] for gains in case.new]
    old = sensitivity(case.model, case.old, case.block) if case.old else None
    # An unstable loop has no sensitivity to speak of, but its Nyquist curve shows why it is unstable.
    return [
        _sensitivity_chart(case, new, old if case.old_stable else None, bound),
        _nyquist_chart(case, new, old, bound),
    ]


def _step_charts(case: Comparison, respond: Callable[..., Response], title: str, target: float) -> list[Chart]:
    def needed(gains: Gains) -> float:
        return _time_to_settle(respond(case.model, gains, case.block))

    duration = max(map(needed, case.new))
    if case.old is not None and case.old_stable:
        duration = min(max(duration, needed(case.old)), _MOST_STRETCH * duration)
    new = [_from_rest(respond(case.model, gains, case.block, duration), duration) for gains in case.new]
    old = case.old and _from_rest(respond(case.model, case.old, case.block, duration), duration)
    unit, seconds = scaling.time_unit(duration)
    span = (float(new[0].time[0]) / seconds, duration / seconds)

    charts = []
    for column, height, label, name in (
        ("pv", _PV_HEIGHT, "", title),
        ("output", _OUTPUT_HEIGHT, f"Time ({unit})", "Output change"),
    ):
        on_pv = column == "pv"
        view = _response_view(
            [getattr(response, column) for response in new], old and getattr(old, column), case.old_stable
        )
        with plot((HALF, height), span, view, label) as axes:
            if on_pv:
                axes.curve(np.array([span[0], 0, 0, span[1]]), np.array([0, 0, target, target]), _TARGET)
            if old is not None:
                axes.signal(old.time / seconds, getattr(old, column), _OLD, case.names[0] if on_pv else "")
            for choice, response in enumerate(new):
                axes.signal(
                    response.time / seconds, getattr(response, column), _NEW, case.names[1] if on_pv else "", choice
                )
            charts.append(axes.chart(name))
    return charts


def _time_to_settle(response: Response) -> float:
    distance = abs(response.pv - response.pv[-1])
    moving = np.flatnonzero(distance > _SETTLED * distance.max())
    return 1.15 * float(response.time[moving[-1] + 1 if len(moving) else -1])


def _from_rest(response: Response, duration: float) -> Response:
    """With a short stretch before the step, so that the output's first kick shows."""
    before = np.linspace(-0.04 * duration, 0, 20)
    rest = np.zeros_like(before)
    return Response(np.append(before, response.time), np.append(rest, response.pv), np.append(rest, response.output))


def _response_view(new: list[Array], old: Array | None, old_stable: bool) -> Range:
    """An unstable response leaves the plot rather than flatten the others."""
    low, high = scaling.extent(*new, old if old_stable else None) or (0.0, 1.0)
    margin = 0.0 if old_stable else (high - low) / 2
    return low - margin, high + margin


def _sensitivity_chart(
    case: Comparison, new: list[list[Sensitivity]], old: Sensitivity | None, bound: float | None
) -> Chart:
    nominal = [curves[0] for curves in new]
    crossings = [float(curve.frequency[np.argmax(curve.s > 0.7)]) for curve in (*nominal, *([old] if old else []))]
    peaks = [float(curve.frequency[np.argmax(curve.s)]) for curve in nominal]
    highest = min(12 * max(peaks), float(nominal[0].frequency[-1]))
    w = np.geomspace(min(max(min(crossings) / 8, highest / 1e5), highest / 100), highest, _POINTS)

    def along(curve: Sensitivity) -> Array:
        return np.asarray(np.interp(np.log(w), np.log(curve.frequency), curve.s, left=np.nan, right=np.nan))

    families = [np.array([along(curve) for curve in curves]) for curves in new]
    tallest = scaling.extent(*families, old and along(old)) or (0.0, 1.0)
    top = 1.05 * max(bound or 0.0, min(tallest[1], _HIGHEST_PEAK), *(float(curve.s.max()) for curve in nominal))
    with plot((HALF, _FREQUENCY_HEIGHT), (float(w[0]), float(w[-1])), (0.0, top), "Frequency (rad/s)") as axes:
        axes.logarithmic_x()
        if old is not None:
            axes.curve(w, along(old), _OLD, case.names[0])
        for choice, family in enumerate(families):
            axes.curve(w, family[0], _NEW, case.names[1], choice)
            if len(family) > 1:
                axes.band(w, np.fmin.reduce(family), np.fmax.reduce(family), _DOUBT, "Uncertainty", choice)
        if bound is not None:
            axes.limit(bound, f"bound {formats.number(bound)}")
        return axes.chart("Sensitivity")


def _nyquist_chart(
    case: Comparison, new: list[list[Sensitivity]], old: Sensitivity | None, bound: float | None
) -> Chart:
    with plot((HALF, _FREQUENCY_HEIGHT), (-2.0, 0.8), _NYQUIST_VIEW, "Real part") as axes:
        axes.equal_scales()
        if old is not None:
            axes.curve(*_near_origin(old), _OLD, case.names[0])
        for choice, (nominal, *others) in enumerate(new):
            axes.curve(*_near_origin(nominal), _NEW, case.names[1], choice)
            for other in others:
                axes.curve(*_near_origin(other), _OTHER_MODELS, "Uncertainty", choice)
        if bound is not None:
            circle = np.exp(1j * np.linspace(0, 2 * np.pi, 73)) / bound - 1
            axes.curve(circle.real, circle.imag, LIMIT)
        axes.mark(-1, 0, "-1")
        return axes.chart("Nyquist curve")


def _near_origin(curve: Sensitivity) -> tuple[Array, Array]:
    """The part of the open loop that the plot can show, without the tail that only winds round the origin."""
    size = abs(curve.loop)
    visible = np.flatnonzero((size < 6) & (size > 0.01))
    loop = curve.loop[max(0, visible[0] - 1) : visible[-1] + 1] if len(visible) else curve.loop[:0]
    return np.clip(loop.real[: 4 * _POINTS], -50, 50), loop.imag[: 4 * _POINTS]


def _spread(models: Sequence[Model]) -> Sequence[Model]:
    return models[:: -(-len(models) // _MOST_OTHER_MODELS)] if models else ()
