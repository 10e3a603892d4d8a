"""Tells the manual outputs that the tuner wrote from an operator's."""

from collections.abc import Sequence

_MOST_DOUBTS = 12


class Footprint:
    """The values that the manual output may hold through our doing."""

    def __init__(self, tolerance: float, doubtful: Sequence[float] = ()) -> None:
        self._tolerance = tolerance
        self._doubtful = list(doubtful)
        self._passing: tuple[float, ...] = ()
        """The lowest and highest command since one was last seen to arrive."""
        self.commanded: float | None = None
        self.anywhere: tuple[float, ...] = ()
        """While set, all of this range counts: until it is in manual, a block may put its own output in the tag."""

    def command(self, value: float) -> None:
        """Call before the write."""
        values = [*self._passing, value, value if self.commanded is None else self.commanded]
        self._passing, self.commanded = (min(values), max(values)), value

    def doubt(self, value: float) -> None:
        """This write got no answer, so it may land at any time."""
        self._doubtful = [*self._doubtful[-_MOST_DOUBTS:], value]

    def owns(self, read: float) -> bool:
        """Judge a reading. A PLC that clamps or ramps our value leaves the tag between the last one and the new."""
        if self.arrived(read):
            self._passing = ()
            return True
        spans = [self._passing, self.anywhere, *((value,) for value in self._doubtful)]
        return any(span[0] - self._tolerance <= read <= span[-1] + self._tolerance for span in spans if span)

    def arrived(self, read: float) -> bool:
        return self.commanded is not None and abs(read - self.commanded) <= self._tolerance

    def is_stale(self, read: float) -> bool:
        """Whether a write that got no answer has landed after a later one."""
        return not self.arrived(read) and any(abs(read - value) <= self._tolerance for value in self._doubtful)

    def values(self) -> list[float]:
        """For the journal. Empty stands for anywhere near the test's range."""
        commanded = [] if self.commanded is None else [self.commanded]
        return [] if self.anywhere else [*self._doubtful, *self._passing, *commanded]
