"""The estimators that engineers were taught, as cross-checks of the whole-record fit or in place of it."""

from autotune.identify.classical.estimators import cross_checks, estimate_by

__all__ = ["cross_checks", "estimate_by"]
