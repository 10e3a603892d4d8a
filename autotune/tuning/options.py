"""The loop list's `tuning` block."""

from typing import Literal

from pydantic import Field

from autotune.settings import Duration, Settings

LoopKind = Literal["flow", "pressure", "gas-pressure", "level", "temperature", "composition"]


class Tuning(Settings):
    """How gains are computed from the model."""

    rule: str = "optimal"
    type: Literal["auto", "p", "pi", "pid"] = "auto"
    max_sensitivity: float = Field(default=1.6, gt=1)
    max_output_noise: float = Field(default=1.0, gt=0)
    closed_loop_time: Duration | None = Field(default=None, alias="lambda")
