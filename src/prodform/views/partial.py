"""The measures that an approximate distribution can give, where it cannot give them all."""

from __future__ import annotations

import math

from prodform._distribution import Distribution, Measures, tabulate
from prodform.errors import LimitError
from prodform.ir import Measure, Model

__all__ = ["available_measures"]


def available_measures(distribution: Distribution, model: Model) -> tuple[Measures, list[str]]:
    """The measures that it can compute, and a warning that names the others."""
    try:
        table = distribution.measures(model)
    except LimitError:
        direct = [measure for measure in model.measures if isinstance(measure, Measure)]
        table = tabulate(model, [_mean(distribution, model, measure) for measure in direct])
    missing = [(k, n) for k, row in table.items() for n in row if not math.isfinite(row[n])]
    for kind, name in missing:
        del table[kind][name]
    names = ", ".join(f"{kind}.{name}" for kind, name in missing[:8]) + ", ..." * (len(missing) > 8)
    return table, [f"this approximation gives no figure for {names}"] if missing else []


def _mean(distribution: Distribution, model: Model, measure: Measure) -> float:
    try:
        return float(distribution.expect([model.integrand(measure)])[0])
    except LimitError:
        return math.nan
