"""What must be put back if this process dies: one small file per loop, on disk before the first write to a PLC."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from autotune.errors import Refusal
from autotune.history.database import StorageError

_OUTPUTS_BYTES = 512


class Entry(BaseModel):
    """A loop as it was found, and what has been done to it."""

    format: Literal[1] = 1
    loop: str
    plc: str
    """The loop's identity."""
    run: str
    started: datetime
    mode: str
    """The mode to return to."""
    output: float
    """The output to return to."""
    output_range: tuple[float, float]
    setpoint: float
    holding: bool = False
    """Whether the loop may be in manual, or at another output, through our doing."""
    old_gains: dict[str, float]
    new_gains: dict[str, float] | None = None
    """Set while these may be in the PLC, unverified."""


class Journal:
    """Entries and locks, by `Loop.identity`. Every method blocks, and raises `StorageError` if the folder fails."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def lock(self, identity: str) -> Iterator[None]:
        """Keep other tuners on this computer off the loop. The system drops the lock if the process dies."""
        lock = FileLock(self.path(identity, ".lock"), timeout=0, thread_local=False)
        with self._storage():
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise Refusal("Another tuner on this computer is working on this loop. Wait for it to end.") from None
        try:
            yield
        finally:
            lock.release()

    def is_locked(self, identity: str) -> bool:
        try:
            with self.lock(identity):
                return False
        except Refusal:
            return True

    def write(self, entry: Entry) -> None:
        """Replace the loop's entry in one step, and return once it is on the disk."""
        draft = self.path(entry.plc, ".draft")
        with self._storage():
            self.folder.mkdir(parents=True, exist_ok=True)
            draft.write_text(entry.model_dump_json(indent=1), encoding="utf-8")
            _sync(draft)
            draft.replace(self.path(entry.plc))
            with suppress(OSError):  # Windows cannot open a folder
                _sync(self.folder, os.O_RDONLY)

    def is_open(self, identity: str) -> bool:
        return os.path.isfile(self.path(identity))  # noqa: PTH113 - unlike Path's, it never raises

    def read(self, identity: str) -> Entry | None:
        path = self.path(identity)
        return self._parse(path) if self.is_open(identity) else None

    def entries(self) -> list[Entry]:
        return [self._parse(path) for path in sorted(self.folder.glob("*.json"))]

    def close(self, identity: str) -> None:
        with self._storage():
            for suffix in (".json", ".outputs"):
                self.path(identity, suffix).unlink(missing_ok=True)

    def note_outputs(self, identity: str, outputs: Sequence[float]) -> None:
        """Keep the outputs that may be ours, by which recovery tells an operator's from the test's.

        The note is overwritten in place, so it is quick and needs no free space.
        """
        path = self.path(identity, ".outputs")
        with self._storage(), path.open("r+b" if path.exists() else "wb") as file:
            file.write(json.dumps(list(outputs)).ljust(_OUTPUTS_BYTES).encode())
            file.flush()
            os.fsync(file.fileno())

    def outputs(self, identity: str) -> list[float]:
        """The last note, or nothing if there is none to be read."""
        try:
            return [float(value) for value in json.loads(self.path(identity, ".outputs").read_bytes())]
        except (OSError, ValueError, TypeError):
            return []

    def path(self, identity: str, suffix: str = ".json") -> Path:
        return self.folder / (hashlib.sha256(identity.encode()).hexdigest()[:24] + suffix)

    def _parse(self, path: Path) -> Entry:
        try:
            with self._storage():
                return Entry.model_validate_json(path.read_bytes())
        except ValidationError as error:
            raise StorageError(
                f"The journal entry {path} is damaged or from a newer release. "
                "Check its loop in the PLC, then delete it."
            ) from error

    @contextmanager
    def _storage(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StorageError(
                f"Cannot keep the recovery journal in {self.folder}: {error.strerror}. "
                "Check the folder's rights and free space, or set AUTOTUNE_STATE."
            ) from error


def _sync(path: Path, flags: int = os.O_RDWR) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
