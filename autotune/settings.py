"""What every block of the loop list is built from. Each option is declared beside the code that uses it."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"": 1.0, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(ms|s|min|h|d|)\s*")


class Settings(BaseModel):
    """A strict, frozen block of options. A field's docstring is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, validate_by_name=True
    )


def seconds(value: object) -> float:
    """Read a number of seconds, or text such as `500ms` or `30min`."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, str) and (match := _DURATION.fullmatch(value)):
        return float(match[1]) * _SECONDS[match[2]]
    raise ValueError(f"{value!r} is no duration: give seconds, or a number with ms, s, min, h or d, such as 500ms")


Duration = Annotated[float, BeforeValidator(seconds, json_schema_input_type=float | str), Field(gt=0)]
Delay = Annotated[float, BeforeValidator(seconds, json_schema_input_type=float | str), Field(ge=0)]
