"""Continuous cycling: a P-only law, run by the tuner, whose gain rises until the loop's cycle is sustained."""

import itertools

from autotune.control.estimate import Estimate
from autotune.experiments.leg import Leg
from autotune.experiments.probe import Probe
from autotune.experiments.swing import AIM, Swing
from autotune.experiments.trace import DOWN, UP, Trace

_SUSTAINED = 0.1
"""How much a swing may differ from the one before."""
_FIRST_GAIN = 0.8
_MOST_RAISE, _MOST_CUT = 2.0, 0.6
_PULSE = 0.4
_PATIENCE = 3.0
_TOO_FAR = 0.75
_MOST_TRIALS = 20


class Cycling(Swing):
    """Each trial holds one gain, starts with a pulse if the loop is quiet, and compares successive swings."""

    name = "cycling"

    def __init__(self, trace: Trace, probe: Probe) -> None:
        super().__init__(trace, probe)
        self.gain = 0.0
        """0 until the probe's turn has given a first guess."""
        self._first_push = probe.size
        self._sustained = False
        self._trials = 0
        self._peaks: list[float] = []
        self._saturated = False
        self._pulse, self._pulse_until = 0.0, 0.0
        self.warnings.append(_NOT_SUSTAINED)

    @property
    def reviewable(self) -> bool:
        return self._sustained

    def satisfied_by(self, estimate: Estimate, precision: float) -> float:
        return 0.0

    def push(self) -> float:
        if not self.gain:
            self._take_back_probe()
        elif not self._sustained:
            self._follow()
        if not self.gain:
            return self.leg.direction * self.size[self.leg.direction]
        trace = self.trace
        low, high = -trace.headroom[DOWN], trace.headroom[UP]
        # At an output limit the cycle needs room on both sides, so the law works about the middle of the range.
        wanted = self._bias - self.gain * trace.pvs[-1] + self._pulse * (trace.time < self._pulse_until)
        self._saturated |= bool(self._peaks) and not low <= wanted <= high
        return min(max(wanted, low), high)

    @property
    def _bias(self) -> float:
        up, down = self.trace.headroom[UP], self.trace.headroom[DOWN]
        return 0.0 if min(up, down) > max(up, down) / 3 else self.gain * self.reference

    @property
    def _reach(self) -> float:
        """The largest swing of the output, to either side, that neither saturates nor takes the PV too far."""
        headroom = sum(self.trace.headroom.values()) / 2
        return min(headroom, AIM * self.gain * min(self.trace.room[side] for side in (UP, DOWN) if self.most[side]))

    def _take_back_probe(self) -> None:
        leg = self.leg
        if self.watch() or leg.age > _PATIENCE * self.half_period:
            side = -leg.direction
            peak = max(abs(leg.so_far.peak), 1e-9 * self.trace.room[side])
            self.reference = side * min(AIM * self.trace.room[side] / 2, peak * self.most[side] / self._first_push)
            self._begin_trial(_FIRST_GAIN * self._first_push / peak, swing=0.0)

    def _follow(self) -> None:
        leg = self.leg
        if self.trace.time < self._pulse_until:
            return
        if leg.turns_now():
            self._peaks.append(leg.so_far.peak)
            if len(self._peaks) > 1:
                self.half_period = leg.age
            self.spent = -leg.direction * leg.so_far.peak > _TOO_FAR * self.trace.room[-leg.direction]
            self.legs += 1
            self.leg = Leg(self.trace, -leg.direction, self.half_period / 8)
            self._judge()
        elif leg.age > _PATIENCE * self.half_period:
            self._begin_trial(self.gain * (1 if self._saturated else _MOST_RAISE), swing=0.0)

    def _judge(self) -> None:
        swings = [abs(after - before) for before, after in itertools.pairwise(self._peaks)]
        if len(swings) < 2:
            return
        ratio = (swings[-1] / swings[0]) ** (1 / (len(swings) - 1))
        if self._saturated and ratio > 1 - _SUSTAINED or self.gain * swings[-1] / 2 > 1.3 * self._reach:
            self._begin_trial(self.gain * 0.75, swings[-1])
        elif abs(ratio - 1) > _SUSTAINED:
            self._begin_trial(self.gain * min(max(ratio**-0.8, _MOST_CUT), _MOST_RAISE), swings[-1])
        elif len(swings) >= 4:
            self._sustained = True
            self.warnings.remove(_NOT_SUSTAINED)

    def _begin_trial(self, gain: float, swing: float) -> None:
        self.gain, self._peaks, self._saturated = gain, [], False
        self._trials += 1
        self.spent |= self._trials > _MOST_TRIALS
        if gain * swing / 2 < _PULSE * self._reach:
            # The pulse pushes the way that the law is pushing already, so it adds to whatever swing is left.
            side = -self.leg.direction if swing else max((UP, DOWN), key=self.most.__getitem__)
            self._pulse = side * (_PULSE * self._reach - gain * swing / 4)
            self._pulse_until = self.trace.time + self.half_period / 2
            self.leg = Leg(self.trace, -side, self.half_period / 8)


_NOT_SUSTAINED = (
    "The cycle was not yet sustained and unsaturated when the test had to end, so Ku and Tu come from the model "
    "alone. A longer limits.duration, or a relay test, would serve better."
)
