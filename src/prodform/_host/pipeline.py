"""From a model to a result: test, check, solve."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from prodform._certificate import Certificate
from prodform._host.apart import Apart
from prodform._host.attempts import Attempts
from prodform._host.figures import Figures, best_figures
from prodform._host.registry import DEFAULT_ORDER, Plugin
from prodform._host.verdict import Verdict, certify, decide, is_trivial
from prodform._result import Result
from prodform.errors import LimitError, NoSteadyState, ProdformError, Rejected

if TYPE_CHECKING:
    from prodform._host.context import Context

_LISTED_WHOLE = 3_000


def run(context: Context, *, verdict_only: bool = False, require: str | None = None) -> Result:
    """Decide on product form, then find the best figures, unless only the verdict is wanted."""
    attempts = Attempts(context)
    for name, why in context._host.failures:
        attempts.warnings.append(f"the plugin '{name}' failed to load: {why}")
    try:
        return _run(context, attempts, verdict_only, require)
    except ProdformError as error:
        error.attempts = attempts.entries
        raise


def _run(context: Context, attempts: Attempts, verdict_only: bool, require: str | None) -> Result:
    solvers = context._host.chosen(context.chosen)
    verdict, apart = _decide(context, solvers, attempts)
    if attempts.overload is not None:
        raise attempts.overload
    if verdict.product_form is False:
        _suggest_unbounded(context, verdict)
    if require == "product-form" and not verdict.product_form:
        state = (
            "does not have one" if verdict.product_form is False else "was not shown to have one"
        )
        raise Rejected(f"a product form is required, and this model {state}{_why(attempts)}")
    if verdict_only:
        return _result(context, verdict, None, attempts)
    weakest: Any = "exact" if require == "exact" else "approximate"
    figures = apart.exact_figures() if apart and not context.options.get("approximate") else None
    figures = figures or best_figures(context, solvers, verdict, attempts, weakest)
    if figures is not None:
        return _result(context, verdict, figures, attempts)
    if attempts.overload is not None:
        raise attempts.overload
    if require == "exact":
        raise Rejected(f"exact figures are required, and no solver has them{_why(attempts)}")
    remedy = "Leave out --solver" if context.chosen else "Raise --max-states, or shrink the model"
    raise LimitError(f"no solver can answer{_why(attempts)}. {remedy}")


def rerun(context: Context, certificate: Certificate, solver: str | None) -> Result:
    """The verdict of the check alone on a stored certificate."""
    attempts = Attempts(context)
    try:
        verdict = certify(context, solver or "an unnamed solver", certificate, attempts)
    except NoSteadyState as error:
        raise Rejected(f"the certificate is rejected: its factors show {error.message}") from None
    if verdict is not None:
        return _result(context, verdict, None, attempts)
    outcome, reason = (attempts.entries[-1][key] for key in ("outcome", "reason"))
    raise (
        Rejected(f"the certificate is rejected: {reason}")
        if outcome == "rejected"
        else LimitError(reason)
    )


def _decide(
    context: Context, solvers: tuple[Plugin, ...], attempts: Attempts
) -> tuple[Verdict, Apart | None]:
    """The whole first, as theorems cost little; then its independent parts, if it is not small."""
    spaces = context._spaces
    if context.model.abstraction is not None or not spaces.independent_parts:
        return decide(context, solvers, attempts), None
    spaces.limit = min(spaces.limit, _LISTED_WHOLE)
    verdict = decide(context, solvers, attempts)
    if verdict.product_form is not None or spaces.is_listed or attempts.overload is not None:
        return verdict, None
    apart = Apart(context, spaces.independent_parts, solvers, attempts)
    return apart.verdict(), apart


def _suggest_unbounded(context: Context, verdict: Verdict) -> None:
    """Say so if the only obstacle to a form is that some queues are cut off."""
    from prodform._host.unbounded import cut_off_queues, lift

    names = cut_off_queues(context.model)
    theorems = tuple(s for s in context._host.solvers if s.order < DEFAULT_ORDER)
    with suppress(ProdformError):
        if names:
            lifted = context._for_part(lift(context.model, names))
            lifted._spaces.limit = 1
            if decide(lifted, theorems, Attempts(lifted)).product_form:
                why = verdict.details["why_not"]
                why["unbounded"] = list(names)
                why["reason"] += (
                    ". The only obstacle is that queues are cut off: if they stand for unbounded "
                    f"ones, --unbounded {','.join(names)} gives a product form"
                )


def _why(attempts: Attempts) -> str:
    """The last solver's reason, which is the most general one."""
    last = attempts.entries[-1:]
    return "".join(f" ({entry['solver']}: {entry['reason']})" for entry in last)


def _result(
    context: Context, verdict: Verdict, figures: Figures | None, attempts: Attempts
) -> Result:
    model, accepted = context.model, verdict.accepted
    states = verdict.states or context._spaces.known_count(certified=bool(accepted))
    details = dict(verdict.details)
    warnings = [*model.warnings, *context._spaces.warnings(), *attempts.warnings]
    if accepted and verdict.certificate:
        details["trivial"] = is_trivial(verdict.certificate, context._spaces.ranges, states)
        warnings += accepted.warnings
    result = Result(
        model=model,
        product_form=verdict.product_form,
        solver=verdict.solver,
        check=accepted.method if accepted else None,
        certificate=verdict.certificate,
        states=states,
        attempts=attempts.entries,
    )
    if figures is not None:
        answer, solver = figures
        details |= answer.details
        warnings += answer.warnings
        if solver is not None:
            attempts.note(solver.name, "solved", f"its figures are {answer.accuracy}")
            details["figures_by"] = solver.name
            if not solver.is_built_in:
                warnings.append(f"the figures come from the plugin '{solver.name}', unchecked")
        if model.abstraction is not None:
            warnings.append(f"the figures cannot be exact: {model.abstraction}")
        result = replace(
            result,
            accuracy=answer.accuracy,
            solver=verdict.solver if accepted or solver is None else solver.name,
            measures=answer.measures or {},
            bounds=answer.bounds,
            bounds_of=answer.bounds_of,
            _distribution=answer.distribution,
        )
    return replace(result, details=details, warnings=list(dict.fromkeys(warnings)))
