"""One fault at one driver call."""

import asyncio
import shutil
import tempfile
from pathlib import Path

from simulators.link import Fault, ProcessDied
from simulators.virtual_time import run


def run_with_fault(plant, job, fault, at_call, state_folder):
    """Run `job()` in virtual time, with `fault` at its call number `at_call`. None after a cancellation or a death.

    A dead process cleans nothing up, but this one's `finally` blocks do run. So the state folder is copied at the
    instant of death, and put back afterwards.
    """
    link = plant.link
    target = link.calls + at_call
    with tempfile.TemporaryDirectory() as scratch:
        snapshot = Path(scratch) / "state"

        def hook(call):
            if call.index != target:
                return None
            if fault in (Fault.DEATH, Fault.DEATH_AFTER):
                state_folder.mkdir(parents=True, exist_ok=True)
                shutil.copytree(state_folder, snapshot)
                link.victim.cancel()  # the call may come from another task, such as the heartbeat's
            return fault

        link.hook = hook
        try:
            result = run(_as_victim(link, job))
        finally:
            link.hook = link.victim = None
        if not link.dead:
            return result
        shutil.rmtree(state_folder)
        shutil.copytree(snapshot, state_folder)
        link.revive()
        return None


async def _as_victim(link, job):
    asyncio.get_running_loop().set_exception_handler(_report_unless_died)
    link.victim = asyncio.ensure_future(job())
    try:
        return await link.victim
    except (asyncio.CancelledError, ProcessDied):
        return None
    except BaseException:
        if link.dead:
            return None
        raise


def _report_unless_died(event_loop, context):
    """Nobody is left to collect the other tasks of a dead process."""
    if not isinstance(context.get("exception"), ProcessDied):
        event_loop.default_exception_handler(context)
