"""The report's tables of the model, the estimators and the rules."""

from dataclasses import dataclass, replace

from autotune.control.estimate import CrossCheck, Estimate
from autotune.errors import Refusal
from autotune.history.result import Result
from autotune.report import formats, wording
from autotune.tuning.compare import compare
from autotune.tuning.proposal import RuleRow


@dataclass(frozen=True)
class Term:
    """One figure of the model, as text."""

    name: str
    value: str
    interval: str = ""


@dataclass(frozen=True)
class Rule:
    row: RuleRow
    standing: str
    """`unstable`, `over` the bound, or empty."""
    notes: tuple[int, ...]
    """The numbers of its footnotes."""


@dataclass(frozen=True)
class Rules:
    rows: list[Rule]
    footnotes: list[str]


def model_terms(result: Result) -> list[Term]:
    """The model's figures, each with its 95 % interval where that is known."""
    if result.model is None:
        return []

    def interval(name: str, unit: str) -> str:
        return formats.span(result.intervals[name], unit) if name in result.intervals else ""

    known = {"Gain": interval("gain", ""), "Slope": interval("gain", ""), "Dead time": interval("delay", "s")}
    if slowest := interval("time_constant", "s"):
        known |= {"Lag": slowest, "Lags": f"{slowest}, for the slowest"}
    terms = [
        Term(name, value, known.get(name, "")) for name, value in wording.model_terms(result.model, result.unit).items()
    ]
    if result.ultimate is not None:
        terms.append(Term("Ultimate gain (Ku)", formats.number(result.ultimate.gain), interval("ku", "")))
        terms.append(Term("Ultimate period (Tu)", formats.duration(result.ultimate.period), interval("tu", "s")))
    if result.noise is not None:
        terms.append(Term("PV noise", f"{formats.quantity(result.noise, result.unit, 2)}, standard deviation"))
    return terms


def cross_checks(result: Result) -> list[CrossCheck]:
    """The classical estimators, after the run's own model and its first-order fit."""
    if not result.cross_checks:
        return []
    own = [CrossCheck("this run's model", result.model, result.ultimate)] if result.model else []
    if result.fopdt is not None and result.model is not None and result.model.kind != "fopdt":
        own.append(CrossCheck("best first-order fit", result.fopdt.model()))
    checks = [*own, *result.cross_checks]
    return [replace(c, ultimate=c.model.ultimate()) if c.model and not c.ultimate else c for c in checks]


def rules(result: Result) -> Rules | None:
    """Every rule on the run's model: those within the bound first, and the least load error first among them.

    None for a run that offers no gains, since its model is not one to build on.
    """
    if result.gains is None or result.model is None or result.block is None or result.tuning is None:
        return None
    if result.command not in ("tune", "fit"):
        return None
    estimate = Estimate(
        result.model, tuple(result.plausible_models), result.fopdt, result.ultimate, noise=result.noise or 0
    )
    try:
        compared = compare(estimate, result.tuning, result.block)
    except Refusal:
        return None
    bound = result.tuning.max_sensitivity
    compared.sort(key=lambda row: (_standing(row, bound), row.performance.load_iae or float("inf")))
    footnotes = list(dict.fromkeys(warning for row in compared for warning in row.warnings))
    rows = [Rule(row, _standing(row, bound), tuple(footnotes.index(w) + 1 for w in row.warnings)) for row in compared]
    return Rules(rows, footnotes)


def _standing(row: RuleRow, bound: float) -> str:
    margins = row.robustness
    if not margins.stable or margins.ms is None:
        return "unstable"
    return "over" if round(max(margins.ms, margins.mt or 0), 2) > bound else ""
