"""A model's measures from a distribution. One that has no value does not cost the others."""

from __future__ import annotations

import math
from dataclasses import replace

from prodform._distribution import Distribution, Measures, tabulate
from prodform._outcomes import Answer
from prodform.errors import InputError, LimitError
from prodform.ir import Measure, Model, Quotient

Key = tuple[str, str]


def measured(model: Model, distribution: Distribution, *, partly: bool = False) -> Answer:
    """The exact answer that a distribution gives, without the measures that are undefined.

    A measure that is too costly raises `LimitError`, or with `partly` is left out as well.
    """
    values: dict[Key, float] = {}
    warnings: list[str] = []

    def take(measures: list[Measure]) -> None:
        try:
            values.update(_finite(distribution.measures(replace(model, measures=tuple(measures)))))
        except (InputError, LimitError) as error:
            if isinstance(error, LimitError) and not partly:
                raise
            if len(measures) == 1:
                warnings.append(
                    f"{measures[0].kind}.{measures[0].name} is left out: {error.message}"
                )
            else:
                take(measures[: len(measures) // 2])
                take(measures[len(measures) // 2 :])

    if direct := [measure for measure in model.measures if isinstance(measure, Measure)]:
        take(direct)
    known = dict.fromkeys(values)
    for measure in model.measures:
        if isinstance(measure, Quotient) and known.keys() >= {
            measure.numerator,
            measure.denominator,
        }:
            known[measure[:2]] = None
    kept = replace(model, measures=tuple(m for m in model.measures if m[:2] in known))
    table = tabulate(kept, [values[m[:2]] for m in direct if m[:2] in values])
    for kind, name in known.keys() - values.keys():
        if not math.isfinite(table[kind][name]):
            del table[kind][name]
    warnings += [f"{k}.{n} is left out: it overflows" for k, n in known if n not in table[k]]
    return Answer("exact", table, distribution, warnings=warnings)


def _finite(measures: Measures) -> dict[Key, float]:
    values = {(kind, name): v for kind, own in measures.items() for name, v in own.items()}
    if not all(map(math.isfinite, values.values())):
        raise InputError(
            "it is infinite or undefined in a state of positive probability: "
            "guard it, for instance against a division by zero"
        )
    return values
