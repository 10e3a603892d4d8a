"""One loop of the loop list, and the list itself."""

from pydantic import Field

from autotune.config.modes import Modes
from autotune.config.plc import Plc
from autotune.config.schedule import Schedule
from autotune.config.simulation import Simulation
from autotune.config.tags import Tag
from autotune.control.law import Law
from autotune.experiments.options import ExperimentOptions
from autotune.identify.options import Estimator, ModelKind
from autotune.settings import Duration, Settings
from autotune.tuning.options import LoopKind, Tuning


class Tags(Settings):
    """Where the loop's values live in the PLC."""

    pv: Tag
    setpoint: Tag
    output: Tag
    manual_output: Tag
    mode: Tag | None = None
    mode_status: Tag | None = None
    p: Tag
    i: Tag
    d: Tag | None = None
    heartbeat: Tag | None = None
    permit: Tag | None = None
    setpoint_weight: Tag | None = None
    extra: dict[str, Tag] = {}

    def named(self) -> dict[str, Tag]:
        """Every tag that is set, those under `extra` among them."""
        return {name: tag for name, tag in self if name != "extra" and tag is not None} | self.extra


class GainRanges(Settings):
    """The allowed range of each gain, in ideal form."""

    kc: tuple[float, float] | None = None
    ti: tuple[float, float] | None = None
    td: tuple[float, float] | None = None


class Limits(Settings):
    """What a test and its gains may never exceed."""

    pv: tuple[float, float]
    output: tuple[float, float]
    amplitude: float = Field(gt=0)
    duration: Duration
    rate: float | None = Field(default=None, gt=0)
    gains: GainRanges | None = None
    gain_change: float | None = Field(default=None, gt=1)


class Verification(Settings):
    """The closed-loop check after an apply."""

    bump: float | None = Field(default=None, gt=0)
    """The size of the output bump. By default it is sized to the noise, and at most half the amplitude."""


class Loop(Settings):
    """One control loop."""

    name: str = ""
    plc: Plc | None = None
    profile: str | None = None
    kind: LoopKind | None = None
    group: str | None = None
    unit: str = ""
    sample_time: Duration
    output_raises_pv: bool
    tags: Tags | None = None
    mode: Modes | None = None
    preconditions: dict[str, float] = {}
    eeprom: bool = False
    controller: Law
    limits: Limits
    experiment: ExperimentOptions = ExperimentOptions()
    model: ModelKind = "auto"
    estimator: Estimator = "fit"
    tuning: Tuning = Tuning()
    verification: Verification = Verification()
    schedule: Schedule | None = None
    simulation: Simulation | None = None

    @property
    def scan_time(self) -> float:
        return self.controller.scan_time or self.sample_time
