"""Records of simple plants under any law, worked out exactly and apart from the product's own simulation."""

import numpy as np
from scipy import signal

from autotune.control.record import Record


def run_plant(law, *, gain=2.0, lags=(10.0,), delay=2.0, step=0.1, duration=100.0, noise=0.0, load=None, seed=0):
    """The plant starts at rest at 0. `law(time, pv)` gives each output; a lag of None is an integrator."""
    den = np.poly1d([1.0])
    for lag in lags:
        den *= np.poly1d([1.0, 0.0] if lag is None else [lag, 1.0])
    a, b, c, *_ = signal.cont2discrete(signal.tf2ss([gain], den.coeffs), step)
    time = np.arange(round(duration / step)) * step
    pv, output = np.random.default_rng(seed).normal(0, noise, len(time)), np.zeros(len(time))
    state, late = np.zeros(len(a)), round(delay / step)
    for row, now in enumerate(time):
        pv[row] += c[0] @ state
        output[row] = law(now, pv[row])
        state = a @ state + b[:, 0] * ((output[row - late] if row >= late else 0) + (0 if load is None else load[row]))
    return Record(time, pv, output)


def step_at(when, size=5.0):
    return lambda time, pv=None: size * (time >= when - 1e-9)


def relay(amplitude=5.0, hysteresis=0.0, sign=1):
    side = 1

    def law(time, pv):
        nonlocal side
        side = -np.sign(pv) if abs(pv) > hysteresis else side
        return sign * amplitude * side

    return law


def pi_control(kc, ti, step, setpoint=lambda time: 0.0, limits=(-np.inf, np.inf)):
    integral = 0.0

    def law(time, pv):
        nonlocal integral
        error = setpoint(time) - pv
        integral = np.clip(integral + kc * error * step / ti, *limits)
        return np.clip(kc * error + integral, *limits)

    return law
