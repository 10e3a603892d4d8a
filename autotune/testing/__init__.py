"""Simulated PLCs for your own tests: `SimulatedPlc` over real sockets, and `rehearse` in virtual time."""

from autotune.testing.rehearsal import rehearse
from autotune.testing.simulated_loop import SimulatedLoop
from autotune.testing.simulated_plc import SimulatedPlc

__all__ = ["SimulatedLoop", "SimulatedPlc", "rehearse"]
