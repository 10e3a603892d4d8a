"""The loop list's `simulation` block. Only the simulators and the commands that start them may read it."""

from typing import Literal

from autotune.settings import Delay, Settings


class SimulatedPlant(Settings):
    """The true plant: `gain` and `lags`, or `num` and `den`."""

    gain: float | None = None
    lags: tuple[Delay, ...] = ()
    num: tuple[float, ...] | None = None
    den: tuple[float, ...] | None = None
    delay: Delay = 0.0


class SimulatedGains(Settings):
    """The gains that the simulated PLC starts with, in ideal form."""

    kc: float
    ti: float | None = None
    td: float = 0.0


class Load(Settings):
    """A step added to the plant's input."""

    at: Delay
    size: float


class Simulation(Settings):
    """The plant and controller behind `tune --simulate` and `simulate`."""

    plant: SimulatedPlant
    pv: float
    output: float = 50.0
    mode: Literal["auto", "manual", "cascade"] = "auto"
    gains: SimulatedGains
    noise: float = 0.0
    seed: int = 1
    resolution: float = 0.0
    drift: float = 0.0
    stiction: float = 0.0
    loads: tuple[Load, ...] = ()
