"""One entry of the gain log."""

import getpass
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

Outcome = Literal["pending", "done", "reverted", "overruled", "unrestored"]


class GainChange(BaseModel):
    """An attempt to change a loop's gains. It is logged as `pending` before the first write."""

    run: str
    loop: str
    plc: str
    when: datetime
    user: str
    action: Literal["apply", "rollback"]
    old: dict[str, float]
    """The tags' values, by tag name."""
    new: dict[str, float]
    outcome: Outcome = "pending"
    """`reverted`: the old values were put back. `overruled`: someone else changed the gains meanwhile."""
    simulated: bool = False


def current_user() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"
