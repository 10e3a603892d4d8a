"""The loop list's `schedule` block."""

from autotune.settings import Duration, Settings


class Schedule(Settings):
    """When a loop is re-tuned unattended."""

    cron: str
    timezone: str = "UTC"
    apply: bool = False
    grace: Duration = 3600.0
