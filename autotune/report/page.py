"""Writes HTML pages from the templates. Every value is escaped."""

import secrets
from functools import cache
from pathlib import Path

import jinja2

from autotune.report import formats

_FILTERS = (
    formats.change,
    formats.duration,
    formats.entry,
    formats.fixed,
    formats.moment,
    formats.number,
    formats.quantity,
    formats.span,
)


@cache
def environment() -> jinja2.Environment:
    """The templates in `templates/`, with the functions of `formats` as filters."""
    made = jinja2.Environment(
        loader=jinja2.PackageLoader("autotune.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters.update({function.__name__: function for function in _FILTERS})
    return made


def write_page(path: Path, template: str, /, **values: object) -> None:
    """A reader sees the whole of the old page or the whole of the new one. Raises `OSError`."""
    html = environment().get_template(template).render(values)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(4)}.tmp")
    try:
        # A file name that is not valid Unicode must not cost the page.
        draft.write_text(html, encoding="utf-8", errors="backslashreplace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
