"""How a PLC's block reads its p, i and d tags."""

from typing import Literal

from pydantic import Field

from autotune.settings import Duration, Settings


class Law(Settings):
    """How the PLC's block reads p, i and d."""

    form: Literal["ideal", "series", "parallel"]
    proportional: Literal["gain", "band"] = "gain"
    basis: Literal["units", "span"] = "units"
    pv_span: tuple[float, float] | None = None
    output_span: tuple[float, float] = (0.0, 100.0)
    signed_gain: bool = False
    integral: Literal["ms", "s", "min", "per_s", "per_min"]
    integral_off: float | Literal["unsupported"] | None = None
    derivative: Literal["ms", "s", "min"] = "s"
    derivative_filter: float | Literal["none"] | dict[str, float] = 10.0
    derivative_on: Literal["pv", "error"] = "pv"
    setpoint_weight: float = Field(default=1.0, ge=0, le=1)
    scan_time: Duration | None = None
