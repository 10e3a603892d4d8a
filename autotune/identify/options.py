"""The choices that users have in identification."""

from typing import Literal

ModelKind = Literal["auto", "fopdt", "sopdt", "third-order", "integrating", "integrating-lag"]
Estimator = Literal[
    "fit",
    "describing-function",
    "tangent",
    "two-point",
    "areas",
    "double-lag",
    "continuous-cycling",
    "ultimate-fopdt",
    "ultimate-integrator",
]
