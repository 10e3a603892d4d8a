"""The loop list's `experiment` block."""

from typing import Literal

from autotune.settings import Duration, Settings


class ExperimentOptions(Settings):
    """The test that excites the plant. `experiment: step` is short for `experiment: {kind: step}`."""

    kind: Literal["relay", "step", "cycling"] = "relay"
    baseline: Duration | None = None
    """How long to watch the loop before anything moves. By default 40 samples."""
