"""Trial fits with one more effect each: an unsteady start, drift, a load step, a sticky valve, unequal responses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from autotune.control.record import Array
from autotune.identify.problem import Effects, Fit, Imbalance, Valve, normal_inverse
from autotune.identify.search import shifted_costs
from autotune.identify.simulate import Held, filtered, powers_of_s
from autotune.identify.solver import solve

_MOST_LOADS = 2
_STEPS = 8
_MOST_VALVE_MOVES = 20_000


def disturbed(fit: Fit) -> Iterator[Fit]:
    """Fits with something added that moves the PV of its own accord."""
    effects = fit.problem.effects
    if not effects.unsteady:
        yield _refit(fit, replace(effects, unsteady=True))
    if not effects.drift:
        yield _refit(fit, replace(effects, drift=True))
    if effects.loads < _MOST_LOADS:
        yield _with_load(fit)


def nonlinear(fit: Fit) -> Iterator[Fit]:
    """Fits with a valve or a plant that is not linear."""
    effects = fit.problem.effects
    if effects.imbalance is None:
        if len(fit.problem.samples.output.times) <= _MOST_VALVE_MOVES:
            yield from (_with_valve(fit, sticks) for sticks in (True, False))
        drive = fit.problem.drive
        if drive.values.min() < 0 < drive.values.max():
            yield _refit(fit, replace(effects, imbalance=Imbalance(False, Held.of(drive.times, np.abs(drive.values)))))
        if not fit.structure.integrating:
            yield _with_unequal_speed(_with_unequal_speed(fit))


def valve_positions(commands: Array, band: float, sticks: bool) -> Array:
    """Where a valve that starts at 0 stands after each command."""
    position, positions = 0.0, []
    for command in commands.tolist():
        if command > position + band:
            position = command if sticks else command - band
        elif command < position - band:
            position = command if sticks else command + band
        positions.append(position)
    return np.array(positions)


def slowest_lag(fit: Fit) -> float:
    """The longest time constant, in scaled units."""
    return float(1 / np.abs(np.roots(fit.den[::-1])).min())


def _refit(fit: Fit, effects: Effects, *load_times: float) -> Fit:
    return solve(fit.problem.having(effects), fit.structure, [*fit.parameters, *load_times], _STEPS)


def _with_load(fit: Fit) -> Fit:
    """The load's time comes from sliding a step response along the residual, while the model is free to give way."""
    problem, grid = fit.problem, fit.problem.grid
    powers = powers_of_s(fit.structure.order, grid.cell)
    stride = max(1, round(problem.samples.period / grid.cell))
    time = grid.centres[::stride]
    step = filtered(powers[0], fit.den @ powers, np.ones(grid.size))[::stride]
    rows = np.array([np.interp(time, problem.samples.time, row) for row in (fit.residual, *fit.columns, *fit.slopes())])
    when = float(time[shifted_costs(step, rows[1:], rows[0])[:-4].argmin()]) if len(time) > 4 else 0.0
    return _refit(fit, replace(problem.effects, loads=problem.effects.loads + 1), when)


def _with_valve(fit: Fit, sticks: bool) -> Fit:
    output, effects = fit.problem.samples.output, fit.problem.effects
    slopes = fit.slopes()

    def having(band: float) -> Effects:
        positions = Held.of(output.times, valve_positions(output.values, band, sticks))
        return replace(effects, valve=Valve(band, sticks, positions))

    def reachable_cost(band: float) -> float:
        trial = fit.problem.having(having(band)).fit(fit.structure, fit.parameters)
        free = trial.projected(slopes)
        pull = free @ trial.residual
        return trial.cost - float(pull @ normal_inverse(free) @ pull)

    band = min(np.ptp(output.values) * np.geomspace(0.015, 0.45, 13), key=reachable_cost)
    for reach in (0.14, 0.045):
        band = min(band * (1 + reach * np.array([0.0, -1.0, -0.5, 0.5, 1.0])), key=reachable_cost)
    return _refit(fit, having(float(band)))


def _with_unequal_speed(fit: Fit) -> Fit:
    """τ·dx/dt = (u − x) + ε·|u − x| rises with τ/(1 + ε) and falls with τ/(1 − ε). The last fit supplies x."""
    grid, effects = fit.problem.grid, fit.problem.effects
    powers = powers_of_s(1, grid.cell)
    drive = fit.problem.drive.averages(grid.edges)
    extra = effects.imbalance.signal.averages(grid.edges) * imbalance_share(fit) if effects.imbalance else 0.0
    state = filtered(powers[0], powers[0] + slowest_lag(fit) * powers[1], drive + extra)
    return _refit(fit, replace(effects, imbalance=Imbalance(True, Held.of(grid.edges[:-1], np.abs(drive - state)))))


def imbalance_share(fit: Fit) -> float:
    """ε, where a rise of the output acts with 1 + ε and a fall with 1 − ε."""
    extra = fit.weights[fit.structure.terms + fit.problem.effects.loads]
    return float(np.clip(extra / (fit.weights[0] or 1.0), -0.9, 0.9))
