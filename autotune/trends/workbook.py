"""Excel workbooks. Their cells are turned into text, and then read like those of any other table."""

import datetime
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from autotune.errors import BadInput
from autotune.trends import limits
from autotune.trends.decoding import too_many_lines
from autotune.trends.header import Row, find_header
from autotune.trends.table import Table, head_of
from autotune.trends.trend import Account, quoted

_MOST_SHEETS = 50
_MOST_CELLS = 50_000_000
"""With the empty ones, which cost a file nothing and its reader much."""
_SAVE_AS = "Save it as .xlsx or as CSV."


@contextmanager
def open_workbook(path: Path, sheet: str | None, account: Account) -> Iterator[Table]:
    """The table on the named sheet, or on the only sheet that has one."""
    import openpyxl

    # openpyxl warns of features that it drops, none of which bears on the values.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with _damage_reported():
            _check_archive(zipfile.ZipFile(file))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {page.title: page for page in book.worksheets}
        try:
            title, table = _choose(sheets, sheet)
            account.note(f"Sheet: {quoted(title)}")
            yield table
        finally:
            book.close()


@contextmanager
def _damage_reported() -> Iterator[None]:
    """A broken workbook makes the zip, XML and openpyxl layers raise errors of nearly any type."""
    try:
        yield
    except BadInput:
        raise
    except Exception as error:
        raise BadInput(f"it is no .xlsx workbook, or a damaged one ({quoted(str(error))}). {_SAVE_AS}") from error


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Judge by the declared sizes. `zipfile` never unpacks more than those."""
    parts = archive.infolist()
    if len(parts) > limits.MOST_WORKBOOK_PARTS:
        raise BadInput(f"it has over {limits.MOST_WORKBOOK_PARTS:,} parts, which is the limit. Save the sheet as CSV.")
    loaded = [part for part in parts if not part.filename.startswith("xl/worksheets/sheet")]
    for some, most in ((parts, limits.MOST_UNPACKED_BYTES), (loaded, limits.MOST_LOADED_BYTES)):
        if (size := sum(part.file_size for part in some)) > most:
            raise BadInput(
                f"it unpacks to {size / 1e6:,.0f} MB; the limit is {most / 1e6:.0f} MB. Save the sheet as CSV."
            )
    for part in parts:
        if part.file_size > max(1_000_000, limits.MOST_PACKING * part.compress_size):
            raise BadInput(f"it is packed over {limits.MOST_PACKING} to 1, which is the limit. Save the sheet as CSV.")
        with archive.open(part) as content:
            if b"<!ENTITY" in content.read(65536).replace(b"\0", b""):
                raise BadInput(f"it defines XML entities, which no spreadsheet program does. {_SAVE_AS}")


def _choose(sheets: dict[str, Any], wanted: str | None) -> tuple[str, Table]:
    titles = list(sheets)
    if wanted is not None:
        named = [title for title in titles if title.casefold() == wanted.casefold()]
        titles = named or [title for number, title in enumerate(titles, 1) if str(number) == wanted]
        if not titles:
            raise BadInput(f"it has no sheet {quoted(wanted)}. Give --sheet one of {_listed(list(sheets))}.")
    if len(titles) > _MOST_SHEETS:
        raise BadInput(f"it has {len(titles)} sheets. Name the one with the trend with --sheet.")
    tables = {}
    for title in titles:
        source = partial(_rows, sheets[title])
        if (header := find_header(head_of(source))) is not None:
            tables[title] = Table(source, header)
    if not tables:
        raise BadInput(f"there is no table of samples on {_listed(titles)}. Each signal needs a column of its own.")
    if len(tables) > 1:
        raise BadInput(f"several sheets hold samples: {_listed(list(tables))}. Name one with --sheet.")
    return next(iter(tables.items()))


def _listed(titles: list[str]) -> str:
    return ", ".join(map(quoted, titles[:_MOST_SHEETS])) or "any sheet"


def _rows(sheet: Any) -> Generator[Row, None, None]:
    cells = 0
    with _damage_reported():
        # Some exporters declare a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        for count, row in enumerate(sheet.iter_rows(values_only=True)):
            if count >= limits.MOST_LINES:
                raise too_many_lines()
            if (cells := cells + len(row)) > _MOST_CELLS:
                raise BadInput(f"it has over {_MOST_CELLS:,} cells, which is the limit. Save the sheet as CSV.")
            texts = [_text(value) for value in row]
            while texts and not texts[-1]:
                texts.pop()
            yield texts


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
