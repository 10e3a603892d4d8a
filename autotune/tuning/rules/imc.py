"""The internal-model-control table: gains from a model's shape and the wanted closed-loop time constant λ.

The rows are those of Rivera, Morari and Skogestad (1986), and of Chien and Fruehauf (1990).
"""

from autotune.control.gains import Gains
from autotune.tuning.rules.subject import Setting, Shape


def plain(plant: Shape, lam: float) -> Setting:
    """Lags with an inverse response, dead time, both or neither.

    Without dead time the closed loop is (1 − βs)/(λs + 1).
    """
    loss = lam + plant.beta + plant.delay
    m = plant.beta * plant.delay / loss
    ti = plant.a1 + m
    return Setting(Gains(ti / loss / plant.gain, ti, m + plant.a2 / ti))


def all_pass(plant: Shape, lam: float) -> Setting:
    """Lags with an inverse response. The closed loop is (1 − βs)/((1 + βs)(λs + 1))."""
    loss = lam + 2 * plant.beta
    gains = Gains(plant.a1 / loss / plant.gain, plant.a1, plant.a2 / plant.a1)
    return Setting(gains, output_filter=plant.beta * lam / loss)


def with_lead(plant: Shape, lam: float) -> Setting:
    """Lags with a lead and dead time. Ti or Td comes out negative unless the lead is the shortest of the times."""
    ti = plant.a1 - plant.lead
    return Setting(Gains(ti / (lam + plant.delay) / plant.gain, ti, plant.a2 / ti - plant.lead))


def lag_and_delay(plant: Shape, lam: float) -> Setting:
    """PID for one lag, with the dead time as its Padé approximation."""
    ti = plant.a1 + plant.delay / 2
    return Setting(Gains(ti / (lam + plant.delay / 2) / plant.gain, ti, plant.a1 * plant.delay / (2 * ti)))


def integrator(plant: Shape, lam: float) -> Setting:
    """P or PD. The closed loop is (1 − βs)/(λs + 1), and a load leaves an offset."""
    return Setting(Gains(1 / (lam + plant.beta) / plant.gain, None, plant.a1))


def integrator_all_pass(plant: Shape, lam: float) -> Setting:
    """P or PD. The closed loop is (1 − βs)/((1 + βs)(λs + 1))."""
    loss = lam + 2 * plant.beta
    return Setting(Gains(1 / loss / plant.gain, None, plant.a1), output_filter=plant.beta * lam / loss)


def ramp(plant: Shape, lam: float) -> Setting:
    """PI or PID for an integrator. The closed loop is (1 − βs)(cs + 1)/(λs + 1)², with dead time counted into β."""
    beta = plant.beta + plant.delay
    c = beta + 2 * lam
    ti = c + plant.a1
    return Setting(Gains(ti / (lam + beta) ** 2 / plant.gain, ti, c * plant.a1 / ti))


def all_pass_ramp(plant: Shape, lam: float) -> Setting:
    """PI or PID for an integrator. The closed loop is (1 − βs)(cs + 1)/((1 + βs)(λs + 1)²)."""
    beta = plant.beta
    c, q = 2 * (beta + lam), 2 * beta**2 + 4 * beta * lam + lam**2
    ti = c + plant.a1
    return Setting(Gains(ti / q / plant.gain, ti, c * plant.a1 / ti), output_filter=beta * lam**2 / q)


def integrator_and_delay(plant: Shape, lam: float) -> Setting:
    """PID for an integrator without a lag, with the dead time as its Padé approximation."""
    delay = plant.delay
    ti = 2 * lam + delay
    return Setting(Gains(ti / (lam + delay / 2) ** 2 / plant.gain, ti, (lam * delay + delay**2 / 4) / ti))
