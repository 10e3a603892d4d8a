"""What users can tell the reader where a file does not speak for itself."""

from dataclasses import dataclass
from typing import Literal

TimeUnit = Literal["ns", "us", "ms", "s", "min", "h", "d"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class TrendOptions:
    """Each field is the flag of that name, but `start` is `--from` and `end` is `--to`. None means: find it out."""

    time: str | None = None
    """A column's name or 1-based number, like `op`, `pv` and `sp`. `Date+Time` joins two columns."""
    op: str | None = None
    pv: str | None = None
    sp: str | None = None
    """`none` leaves the setpoint out."""
    period: float | None = None
    """Seconds from row to row, in place of a time column."""
    op_before: float | None = None
    """The output at which the plant was at rest before the first row."""
    start: str | None = None
    """A duration from the first sample, a time of day, or an ISO stamp; like `end`."""
    end: str | None = None
    lines: tuple[int, int] | None = None
    """The first and last line of the file to take samples from."""
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheet: str | None = None
    tag_column: str | None = None
    """In long form, the column that names each row's signal."""
    value_column: str | None = None
