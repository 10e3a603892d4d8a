"""Skipping idle time must give what scanning through it gives."""

import pytest

from simulators.soft_plant import SoftPlant
from tests.support.loops import make_loop

MONTH = 30 * 86400


def state_after(seconds, step, simulation):
    plant = SoftPlant([make_loop(simulation={"noise": 0} | simulation)])
    soft = plant["TIC-101"]
    for _ in range(seconds // step):
        soft.catch_up()
        plant.advance(step)
    return (soft.pv, soft.output), len(soft.trace)


@pytest.mark.parametrize(
    "simulation",
    [
        {"loads": [{"at": 4000, "size": 5}, {"at": 11_970, "size": -8}]},
        {"drift": 1e-3},
        {"loads": [{"at": 0, "size": 5}], "setpoint": 80, "changes": [{"at": 3000, "over": 2e4, "gain_factor": 0.4}]},
        {"mode": "manual", "plant": {"num": [1e-3], "den": [9, 1, 0], "delay": 4}, "loads": [{"at": 50, "size": 1}]},
        {"mode": "cascade", "remote_setpoint": {"amplitude": 2, "period": 700}},
    ],
    ids=["loads", "drift", "fouling", "filling tank", "cascade"],
)
def test_skipping_agrees_with_scanning(simulation):
    scanned, every_scan = state_after(12_000, 100, simulation)
    skipped, some_scans = state_after(12_000, 12_000, simulation)
    assert skipped == pytest.approx(scanned, abs=0.02)
    assert some_scans < every_scan / 2


def test_nothing_is_skipped_between_samples_however_short_the_scan():
    plant = SoftPlant(
        [make_loop(controller={"scan_time": 0.002}, sample_time=4, simulation={"plant": {"gain": 1}, "mode": "manual"})]
    )
    plant.start()
    plant.advance(4)
    assert len(plant["TIC-101"].trace) == 2001


def test_a_month_takes_few_scans():
    assert state_after(MONTH, 86400, {"noise": 0.1})[1] < 2000


def test_a_loops_time_starts_when_it_is_first_used():
    plant = SoftPlant([make_loop(name="first"), make_loop(name="second")])
    assert plant["first"].time == 0
    plant.advance(100)
    assert (plant["first"].time, plant["second"].time) == (100, 0)
