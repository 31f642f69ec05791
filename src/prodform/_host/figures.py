"""The solve stage: the host's own figures where it has them, else the best that a solver gives."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from prodform._distribution import Measures
from prodform._host.attempts import Attempts, plain
from prodform._host.measuring import measured
from prodform._host.registry import Plugin
from prodform._host.verdict import Verdict
from prodform._outcomes import STANDINGS, Accuracy, Answer, Declined
from prodform.errors import LimitError
from prodform.ir import Model

if TYPE_CHECKING:
    from prodform._host.context import Context

Figures = tuple[Answer, Plugin | None]
"""An answer with measures, and the solver behind it unless that is the host."""


def best_figures(
    context: Context,
    solvers: tuple[Plugin, ...],
    verdict: Verdict,
    attempts: Attempts,
    weakest: Accuracy,
) -> Figures | None:
    """Exact figures, else bounds, else an approximation, as far down as `weakest`."""
    standings = STANDINGS[: STANDINGS.index(weakest) + 1]
    if context.options.get("approximate"):
        standings = standings[2:]
    elif context.model.abstraction is not None:
        # Exact figures for the abstraction are only one more approximation, and the dearest.
        standings = standings[1:] + (standings[:1] if weakest == "approximate" else ())
    elif (own := _own_figures(context, solvers, verdict, attempts)) is not None:
        return own
    offers: dict[str, Figures] = {}
    for standing in standings:
        wanted = STANDINGS[: STANDINGS.index(standing) + 1]
        for solver in solvers:
            if solver.name not in offers:
                answer = _ask(context, solver, verdict, standing, attempts)
                if answer is None:
                    continue
                offers[solver.name] = answer, solver
            answer = offers[solver.name][0]
            if answer.accuracy in wanted and not answer.last_resort:
                return offers[solver.name]
        for offer in offers.values():
            if offer[0].accuracy in wanted:
                return offer
    if not offers and verdict.product_form is None:
        attempts.overload = attempts.overload or attempts.claimed
    allowed = STANDINGS[: STANDINGS.index(weakest) + 1]
    return next((offer for offer in offers.values() if offer[0].accuracy in allowed), None)


def _own_figures(
    context: Context, solvers: tuple[Plugin, ...], verdict: Verdict, attempts: Attempts
) -> Figures | None:
    model = context.model
    if verdict.distribution is not None:
        return measured(model, verdict.distribution), None
    if verdict.accepted is None or verdict.certificate is None:
        return None
    context.budget.tick("measuring")
    distribution = None
    with suppress(LimitError):
        distribution = verdict.accepted.distribution()
        return measured(model, distribution), None
    # Its own theorem may give the certifier a recursion that is far cheaper than a diagram.
    for solver in solvers:
        if solver.name == verdict.solver:
            answer = _ask(context, solver, verdict, "exact", attempts)
            if answer is not None and answer.accuracy == "exact":
                return answer, solver
    try:
        distribution = context._spaces.weigh_proved(verdict.certificate)
        return measured(model, distribution), None
    except LimitError as error:
        reason = error.message
    with suppress(LimitError):
        return measured(model, context._spaces.weigh_listed(verdict.certificate)), None
    if distribution is not None and (answer := measured(model, distribution, partly=True)).measures:
        return answer, None
    attempts.warnings.append(f"the form is proved, but is too large to normalise: {reason}")
    return None


def _ask(
    context: Context, solver: Plugin, verdict: Verdict, standing: Accuracy, attempts: Attempts
) -> Answer | None:
    context.budget.tick(f"solving with {solver.name}")
    answer = attempts.guard(solver.name, partial(_answer, context, solver, verdict, standing))
    return answer if isinstance(answer, Answer) else None


def _answer(
    context: Context, solver: Plugin, verdict: Verdict, standing: Accuracy
) -> Answer | Declined | None:
    """The solver's answer as plain, finite data with its true standing."""
    model = context.model
    answer = solver.call(
        "prodform_solve",
        model=model,
        certificate=verdict.certificate,
        accuracy=standing,
        context=context,
    )
    if answer is None or isinstance(answer, Declined):
        return answer
    if not isinstance(answer, Answer) or answer.accuracy not in STANDINGS:
        raise TypeError("it returned something other than an Answer with a known accuracy")
    if answer.measures is not None:
        measures = _in_model_order(model, answer.measures)
        if answer.accuracy == "exact" and sum(map(len, measures.values())) < len(model.measures):
            raise ValueError("its exact answer lacks some of the model's measures")
    elif answer.distribution is not None:
        taken = measured(model, answer.distribution)
        measures = _in_model_order(model, taken.measures or {})
        answer = replace(answer, warnings=(*answer.warnings, *taken.warnings))
    else:
        raise ValueError("its answer has neither measures nor a distribution")
    bounded = answer.accuracy == "bounds"
    return replace(
        answer,
        accuracy="approximate" if model.abstraction and not bounded else answer.accuracy,
        measures=measures,
        bounds=_checked_bounds(answer) if bounded else None,
        bounds_of=answer.bounds_of if bounded else None,
        details=plain(answer.details),
        warnings=tuple(map(str, answer.warnings)),
    )


def _in_model_order(model: Model, measures: Measures) -> Measures:
    ordered: Measures = {}
    for kind, name, *_ in model.measures:
        if name in measures.get(kind, {}):
            value = ordered.setdefault(kind, {})[name] = float(measures[kind][name])
            if not math.isfinite(value):
                raise ValueError(f"it gave {value} for {kind}.{name}")
    if model.measures and not ordered:
        raise ValueError("its answer has none of the model's measures")
    return ordered


def _checked_bounds(answer: Answer) -> dict[str, dict[str, tuple[float, float]]]:
    if not answer.bounds or answer.bounds_of not in ("model", "decomposition"):
        raise ValueError("its answer needs `bounds` and `bounds_of`")
    bounds = {
        str(kind): {str(name): (float(low), float(high)) for name, (low, high) in values.items()}
        for kind, values in answer.bounds.items()
    }
    for values in bounds.values():
        if not all(-math.inf < low <= high < math.inf for low, high in values.values()):
            raise ValueError("its bounds are not finite and in order")
    return bounds
