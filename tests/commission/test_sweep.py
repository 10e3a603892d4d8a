"""Every fault, at every driver call of a whole tune-and-apply."""

import os
import re
import shutil
import sqlite3
from functools import cache
from pathlib import Path

import pytest

from simulators.link import Fault
from tests.support.bench import Bench
from tests.support.faults import run_with_fault

OVERRIDES = {"experiment": {"baseline": 1.6}, "simulation": {"watchdog": None}}
SAME_AS_ANOTHER_ON_A_READ = (Fault.LOST_REPLY, Fault.LATE, Fault.DEATH_AFTER)


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.execute("PRAGMA synchronous = OFF")
        return connection

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(sqlite3, "connect", connect)


@cache
def clean_run():
    bench, calls = Bench(**OVERRIDES), []
    bench.plant.link.hook = calls.append
    assert bench.tune().status == "applied"
    return calls, bench.gains()


def targets(fault):
    calls, _ = clean_run()
    return [call for call in calls if call.kind == "write" or fault not in SAME_AS_ANOTHER_ON_A_READ]


@pytest.mark.parametrize("fault", Fault, ids=lambda fault: fault.name)
def test_a_run_ends_as_found_or_fully_applied(fault, state):
    _, new_gains = clean_run()
    for call in targets(fault):
        shutil.rmtree(state, ignore_errors=True)
        bench = Bench(**OVERRIDES)
        result = run_with_fault(bench.plant, bench.tuning, fault, call.index, state)
        if fault in (Fault.DEATH, Fault.DEATH_AFTER):
            bench.plant.advance(1)
            bench.recover()
        bench.plant.advance(5)  # for any late write
        try:
            if result is not None and result.status == "applied":
                bench.assert_as_found(gains=new_gains)
            else:
                bench.assert_as_found()
            assert result is None or result.status != "unrestored"
            assert {change.outcome for change in bench.store.gain_changes()} <= {"done", "reverted"}
        except AssertionError as error:
            error.add_note(f"{call}: {result and result.reason}")
            raise


def test_the_docs_state_the_size_of_the_sweep():
    stated = re.search(r"([\d,]+) runs", (Path(__file__).parents[2] / "docs/safety.md").read_text(encoding="utf-8"))
    # The count moves a little with the rounding of the fits, so another platform may differ by a few samples.
    assert int(stated[1].replace(",", "")) == pytest.approx(sum(len(targets(fault)) for fault in Fault), rel=0.05)
