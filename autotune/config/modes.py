"""How a loop's mode is read and changed."""

from autotune.settings import Settings


class ModeWrite(Settings):
    """One write in a mode change."""

    tag: str
    """`mode`, or a name under `tags.extra`."""
    value: float
    pulse: bool = False
    """Write 0 first if it is not 0, then the value, and 0 again after a few scans."""


class Modes(Settings):
    """What the status tag reads in each mode, and how to ask for each."""

    auto: int
    manual: int
    cascade: int | None = None
    other: dict[str, int] = {}
    """Modes in which a test is refused, by name."""
    mask: int | None = None
    commands: dict[str, tuple[ModeWrite, ...]] = {}

    def name_of(self, status: float) -> str | None:
        """`auto`, `manual`, `cascade`, one of `other`, or None for a status that the map does not hold."""
        value = round(status) if self.mask is None else round(status) & self.mask
        known = {"auto": self.auto, "manual": self.manual, "cascade": self.cascade, **self.other}
        return next((name for name, number in known.items() if number == value), None)

    def writes_for(self, mode: str) -> tuple[ModeWrite, ...]:
        """The ordered writes that ask for `auto`, `manual` or `cascade`."""
        return self.commands.get(mode) or (ModeWrite(tag="mode", value=getattr(self, mode)),)
