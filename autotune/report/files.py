"""Writes the files that others may be reading meanwhile."""

import secrets
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    """A reader sees the whole of the old file or the whole of the new one. Raises `OSError`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(4)}.tmp")
    try:
        # A name in the text that is not valid Unicode must not cost the file.
        draft.write_bytes(text.encode(errors="backslashreplace"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
