"""The course of every experiment: probe, swing until the estimate is good enough, land."""

import math
from collections.abc import Callable

from autotune.control.estimate import Estimate
from autotune.experiments.landing import Landing, plan_landing
from autotune.experiments.probe import Probe
from autotune.experiments.swing import Swing
from autotune.experiments.trace import DOWN, UP, Trace

_MOST_LEGS = 28
_GIVE_UP = 0.85
"""The share of the room at which a landing that goes astray is cut short."""


class Course:
    """An `Experiment`. `pattern` builds the main part once the probe has had its answer."""

    def __init__(self, probe: Probe, trace: Trace, pattern: Callable[[], Swing], precision: float) -> None:
        self._probe, self._trace, self._pattern, self._precision = probe, trace, pattern, precision
        self._swing: Swing | None = None
        self._landing: Landing | None = None
        self._estimate: Estimate | None = None
        self._review_at = 0
        self._closing = self._last_review_done = False
        self._warnings: list[str] = []
        self._wanted = 0.0

    @property
    def stage(self) -> str:
        if self._swing is None:
            return "soft start"
        return "returning to the start" if self._landing else f"{self._swing.name}, move {self._swing.legs + 1}"

    @property
    def dead_time(self) -> float | None:
        return self._swing.dead_time if self._swing else None

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._warnings, *(self._swing.warnings if self._swing else ()))

    def step(self, time: float, pv: float, output: float) -> float | None:
        trace, start = self._trace, self._trace.start
        elapsed = time - trace.time if trace.times else start.sample_time
        trace.add(time, pv, output)
        push = self._push()
        if self._time_left <= 0 or (push is None and (start.rate is None or self._wanted == 0)):
            return None
        most = math.inf if start.rate is None else start.rate * elapsed
        self._wanted = min(max(push or 0.0, self._wanted - most), self._wanted + most)
        return min(max(start.output + self._wanted, start.output_range[0]), start.output_range[1])

    def wants_estimate(self) -> bool:
        swing = self._swing
        if swing is None or self._landing or self._last_review_done:
            return False
        return self._closing or (swing.reviewable and swing.legs >= self._review_at)

    def review(self, estimate: Estimate | None) -> None:
        if (swing := self._swing) is None:
            return
        declared = self._trace.sign
        usable = estimate is not None and not estimate.objections and estimate.model.sign == declared
        self._estimate = estimate if usable else None
        shortfall = swing.satisfied_by(self._estimate, self._precision) if self._estimate else math.inf
        # The longer the plant has been held, the less a sharper estimate is worth.
        shortfall /= 1 + (swing.legs / _MOST_LEGS) ** 2
        self._last_review_done = self._closing or shortfall <= 1
        self._review_at = max(swing.legs + 2, round(swing.legs * min(0.8 * shortfall**2, 2)))

    @property
    def _time_left(self) -> float:
        """Until the output must be on its way back, if the test is to end in time."""
        start = self._trace.start
        slewing = 0.0 if start.rate is None else abs(self._wanted) / start.rate
        return 0.98 * start.duration - 2 * start.sample_time - slewing - self._trace.time

    def _push(self) -> float | None:
        trace = self._trace
        if self._swing is None:
            if not self._probe.answered():
                return self._probe.direction * self._probe.size
            self._swing = self._pattern()
        swing = self._swing
        if self._landing is None:
            push, turned = swing.push(), swing.leg.turn is not None
            self._check_end(swing)
            if self._last_review_done and self._estimate:
                self._landing = self._planned(swing, self._estimate)
            elif (self._last_review_done and turned) or (swing.spent and push * trace.pvs[-1] > 0):
                # With no model to plan by, the PV is left where it is slowest: at a turn.
                self._landing = Landing(trace.time, 0.0, ())
            else:
                return push
        astray = any(side * trace.pvs[-1] > _GIVE_UP * trace.room[side] for side in (UP, DOWN))
        return None if astray else self._landing.push(trace.time)

    def _check_end(self, swing: Swing) -> None:
        if self._closing or self._last_review_done:
            return
        hurried = self._time_left < min(2 * swing.half_period, 0.2 * self._trace.start.duration)
        self._closing = hurried or swing.spent or (swing.reviewable and swing.legs >= _MOST_LEGS)
        if hurried:
            self._warnings.append("The test ended for lack of time. A longer limits.duration would sharpen the model.")

    def _planned(self, swing: Swing, estimate: Estimate) -> Landing:
        natural = estimate.ultimate.period if estimate.ultimate else 0.0
        period = max(min(natural, 4 * swing.half_period), 12 * self._trace.start.sample_time)
        return plan_landing(self._trace, estimate.model, period, swing.size, self._time_left)
