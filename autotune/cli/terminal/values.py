"""A block's p, i and d, old beside new, in lines of text."""

from collections.abc import Sequence

from autotune.report.choices import Row


def value_lines(rows: Sequence[Row], old: str | None, new: str | None) -> list[str]:
    """A line of headings and a line for each row. A column whose heading is None is left out."""
    if not rows:
        return []
    wanted = {"old": old, "new": new, "change": old and new and "Change"}
    headings = {field: heading for field, heading in wanted.items() if heading}
    widths = {
        field: max(len(heading), *(len(getattr(row, field)) for row in rows)) for field, heading in headings.items()
    }
    name_width = max(len(row.name) for row in rows)

    def line(name: str, cells: dict[str, str], unit: str) -> str:
        return "  ".join(
            [name.ljust(name_width), *(cells[field].rjust(widths[field]) for field in headings), unit]
        ).rstrip()

    return [line("", headings, "Unit"), *(line(row.name, vars(row), row.unit) for row in rows)]
