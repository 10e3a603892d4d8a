"""The tuner's own procedure, run against a soft plant in virtual time."""

import asyncio
from datetime import UTC, datetime, timedelta

from autotune.commission.site import Observer, Site
from autotune.history.store import Store
from simulators.soft_plant import SoftPlant


def rehearsal_site(
    plant: SoftPlant,
    store: Store | None = None,
    *,
    observer: Observer | None = None,
    source: str | None = None,
    simulated: bool = True,
    start: datetime | None = None,
) -> Site:
    """A site to use in a `VirtualTimeLoop`, with the loops of `plant.loops`.

    Its wall clock reads `start` now, and then follows the plant's time.
    """
    origin = (start or datetime.now(UTC)).astimezone(UTC) - timedelta(seconds=plant.now())
    return Site(
        store or Store(),
        plant.driver,
        compute=asyncio.to_thread,
        wall=lambda: origin + timedelta(seconds=plant.now()),
        simulated=simulated,
        observer=observer or Observer(),
        source=source,
    )
