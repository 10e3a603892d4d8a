"""Pushes the PV up and down, learning from each turn how hard it may push and how early it must brake."""

from abc import ABC, abstractmethod

from autotune.control.estimate import Estimate
from autotune.experiments.leg import Leg, Turn
from autotune.experiments.probe import Probe
from autotune.experiments.trace import DOWN, UP, Trace

# Shares of the PV's room.
AIM = 0.45
BRAKE = 0.6
_TOO_FAR = 0.68

_CARRY = 0.7
"""The overshoot is the slope times 1/2 (a double integrator) to 1 (a delayed one) of the time to the turn."""
_FIRST_GROWTH, _GROWTH = 8.0, 3.0
_SMOOTHING = 1 / 8


class Swing(ABC):
    """The part that all experiments share. Each decides for itself when a leg ends, and what the push is."""

    name: str

    def __init__(self, trace: Trace, probe: Probe, asymmetry: float = 1.0) -> None:
        self.trace = trace
        first = probe.direction
        self.most = {
            first: trace.headroom[first],
            -first: min(trace.headroom[-first], trace.headroom[first] / asymmetry),
        }
        self.size = {first: probe.size, -first: min(probe.size, self.most[-first])}
        self.reference = 0.0
        self.legs = 0
        """How many legs have ended since the probe."""
        self.spent = False
        """Whether the PV has no room left for another leg."""
        self.warnings: list[str] = []
        self.half_period = trace.time
        self._lags: dict[int, float] = {}
        self._usage: dict[int, float] = {}
        """The share of the room that a unit of push uses, on each side."""

        self._pushed, self._pushed_for = Leg(trace, first, 0.0, began=0.0).mean_push(), trace.time
        self.leg = Leg(trace, -first, _SMOOTHING * trace.time)

    @abstractmethod
    def push(self) -> float:
        """Call at every sample: the move from the starting output."""

    @property
    @abstractmethod
    def reviewable(self) -> bool:
        """Whether the record so far is worth a first fit."""

    @abstractmethod
    def satisfied_by(self, estimate: Estimate, precision: float) -> float:
        """The estimate's uncertainty over what this experiment allows: at most 1 if the test may end."""

    @property
    def dead_time(self) -> float | None:
        return _CARRY * max(self._lags.values()) if self._lags else None

    def heading(self, side: int) -> float:
        """The share of the room on this side that the PV would use if the output turned now."""
        lag = self._lags.get(side) or self._lags.get(-side) or self.half_period
        return side * self.trace.ahead(_CARRY * lag) / self.trace.room[side]

    def watch(self) -> bool:
        """Follow the PV, and resize the moves when it turns. True at that moment."""
        leg = self.leg
        if turned := leg.turns_now():
            self.learn(leg.so_far)
        elif not leg.turn and self.heading(-leg.direction) > _TOO_FAR and (usage := self._usage.get(leg.direction)):
            self.strengthen(leg.direction, _TOO_FAR / usage)
        return turned

    def strengthen(self, side: int, size: float) -> None:
        """Let one side's move grow, beyond its share of the asymmetry if need be."""
        self.size[side] = min(max(size, self.size[side]), self.trace.headroom[side])
        self.most[side] = max(self.most[side], self.size[side])

    def reverse(self) -> None:
        self._pushed, self._pushed_for = self.leg.mean_push(), self.leg.age
        self.legs += 1
        self.leg = Leg(self.trace, -self.leg.direction, _SMOOTHING * min(self.leg.age, self.half_period))

    def learn(self, turn: Turn) -> None:
        side = -self.leg.direction
        self._lags[side] = max(turn.lag, self.trace.start.sample_time)
        # A push that was over before its effect showed has not shown the whole of that effect.
        push = self._pushed * min(1.0, self._pushed_for / self._lags[side])
        if push <= 0:
            return
        room = max(self.trace.room[side] - side * self.reference, 0.1 * self.trace.room[side])
        used = max(side * (turn.peak - self.reference), self.trace.band(self.leg.smoothing), 1e-9 * room) / room
        self._usage[side] = used / push
        self._usage.setdefault(-side, used / push * room / self.trace.room[-side])
        if used > _TOO_FAR:
            self._resize(max(AIM / used, 0.5))
        else:
            allowed = min(AIM / self._usage[way] / self.size[way] for way in (UP, DOWN) if self.size[way] > 0)
            self._resize(min(max(allowed, 1.0), _GROWTH if self.legs else _FIRST_GROWTH))

    def _resize(self, factor: float) -> None:
        # A move that takes much of a leg to slew adds lag, and lag makes the cycle grow.
        rate = self.trace.start.rate
        slewable = float("inf") if rate is None else rate * max(self._pushed_for, self.half_period) / 4
        for side in (UP, DOWN):
            self.size[side] = min(factor * self.size[side], self.most[side], max(slewable, self.size[side]))


def half_width(estimate: Estimate, name: str) -> float:
    """An interval's half-width as a share of its middle; 1 if it has none."""
    low, high = estimate.intervals.get(name, (0.0, 1.0))
    return (high - low) / (high + low)
