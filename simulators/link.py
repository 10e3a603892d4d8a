"""What can go wrong between a tuner and a soft PLC in the same process."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal

CallKind = Literal["read", "write", "describe"]


class Fault(Enum):
    """What a hook can do to one driver call."""

    ERROR = auto()
    """The connection breaks at once."""
    REJECT = auto()
    """The PLC says no."""
    TIMEOUT = auto()
    """The request is lost."""
    LOST_REPLY = auto()
    """A write lands, and the call times out."""
    LATE = auto()
    """The call times out, and then a write lands."""
    BUG = auto()
    """The driver raises an error that it should not."""
    CANCEL = auto()
    """The link's `victim`, or else the calling task, is cancelled during the call."""
    DEATH = auto()
    """The tuner's process dies before the request leaves."""
    DEATH_AFTER = auto()
    """A write lands, and the tuner's process dies."""


class ProcessDied(BaseException):
    """Stands for `kill -9`. Every call raises it until the link is revived, so no clean-up reaches the PLC."""


@dataclass(frozen=True)
class Call:
    """One driver call, before anything has happened."""

    index: int
    loop: str
    kind: CallKind
    names: tuple[str, ...]
    value: float | None = None


@dataclass
class Link:
    """Shared by all the drivers of one plant."""

    hook: Callable[[Call], Fault | None] | None = None
    calls: int = 0
    latency: float = 0.0
    """The round trip, in seconds."""
    late_by: float = 0.2
    """How long after its time-out a late write lands."""
    victim: asyncio.Task[Any] | None = None
    dead: bool = False

    def revive(self) -> None:
        """Let a new process use the link."""
        self.dead = False
