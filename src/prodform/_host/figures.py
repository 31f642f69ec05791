"""The solve stage: the host's own figures where it has them, else the best that a solver gives."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from prodform._distribution import Distribution, Measures
from prodform._host.attempts import Attempts, plain
from prodform._host.registry import Plugin
from prodform._host.verdict import Verdict
from prodform._outcomes import STANDINGS, Accuracy, Answer, Declined
from prodform.errors import InputError, LimitError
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
            if offers[solver.name][0].accuracy in wanted:
                return offers[solver.name]
    allowed = STANDINGS[: STANDINGS.index(weakest) + 1]
    return next((offer for offer in offers.values() if offer[0].accuracy in allowed), None)


def _own_figures(
    context: Context, solvers: tuple[Plugin, ...], verdict: Verdict, attempts: Attempts
) -> Figures | None:
    if verdict.distribution is not None:
        return measured(context.model, verdict.distribution), None
    if verdict.accepted is None or verdict.certificate is None:
        return None
    context.budget.tick("measuring")
    try:
        return measured(context.model, verdict.accepted.distribution()), None
    except LimitError:
        pass
    # Its own theorem may give the certifier a recursion that is far cheaper than a diagram.
    for solver in solvers:
        if solver.name == verdict.solver:
            answer = _ask(context, solver, verdict, "exact", attempts)
            if answer is not None and answer.accuracy == "exact":
                return answer, solver
    try:
        return measured(context.model, context.weigh(verdict.certificate)), None
    except LimitError as error:
        attempts.warnings.append(f"the form is proved, but not normalised: {error.message}")
        return None


def measured(model: Model, distribution: Distribution) -> Answer:
    """The exact answer that a checked distribution gives."""
    measures = distribution.measures(model)
    for kind, values in measures.items():
        for name, value in values.items():
            if not math.isfinite(value):
                raise InputError(
                    f"{kind}.{name} is undefined or infinite in a reachable state: "
                    "guard the division or logarithm in it"
                )
    return Answer("exact", measures, distribution)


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
    measures = answer.measures
    if measures is None:
        if answer.distribution is None:
            raise ValueError("its answer has neither measures nor a distribution")
        measures = context._spaces.own_work(partial(answer.distribution.measures, model))
    measures = _in_model_order(model, measures)
    if answer.accuracy == "exact" and sum(map(len, measures.values())) < len(model.measures):
        raise ValueError("its exact answer lacks some of the model's measures")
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
