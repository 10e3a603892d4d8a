"""Runs commands and the API against a soft plant in virtual time, as if it were a real one."""

from contextlib import asynccontextmanager
from types import SimpleNamespace

from autotune import api
from autotune.cli import check, running
from autotune.testing.rehearsal import rehearsal_site
from simulators import virtual_time


def reroute(monkeypatch, plant):
    """Every connection leads to `plant()`, which is called when one is first needed."""

    @asynccontextmanager
    async def connected(store, *, parallel=1, observer=None, source=None):
        yield rehearsal_site(plant(), store, observer=observer, source=source, simulated=False)

    for module in (api, check, running):
        monkeypatch.setattr(module, "connected", connected)
        monkeypatch.setattr(module, "asyncio", SimpleNamespace(**vars(module.asyncio) | {"run": virtual_time.run}))
