"""The test stage: solvers are tried in order until the host accepts what one of them offers."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any

from prodform._certificate import Certificate, Factor
from prodform._check.finding import Accepted, Refuted
from prodform._check.methods import check_certificate
from prodform._distribution import Distribution
from prodform._host.attempts import Attempts, plain
from prodform._host.registry import DEFAULT_ORDER, Plugin
from prodform._outcomes import Declined, Refutation
from prodform._terms import Ranges, span
from prodform.errors import LimitError

if TYPE_CHECKING:
    from prodform._host.context import Context

# Once a queue is said to be overloaded, the general methods run only if that is plainly wrong.
_LISTED_AFTER_OVERLOAD = 20_000


@dataclass
class Verdict:
    """`distribution` is set where deciding has already given a checked one."""

    product_form: bool | None = None
    solver: str | None = None
    certificate: Certificate | None = None
    accepted: Accepted | None = None
    distribution: Distribution | None = None
    details: dict[str, Any] = field(default_factory=dict)
    states: int | float | None = None


def decide(context: Context, solvers: tuple[Plugin, ...], attempts: Attempts) -> Verdict:
    """The first verdict that the host can prove from what the solvers offer."""
    for solver in solvers:
        if attempts.overload and solver.order > DEFAULT_ORDER and not _is_small(context):
            break
        context.budget.tick(f"trying {solver.name}")
        verdict = attempts.guard(solver.name, partial(_test, context, solver, attempts))
        if isinstance(verdict, Verdict):
            attempts.overload = None
            return verdict
    return Verdict()


def _is_small(context: Context) -> bool:
    try:
        return context.chain(_LISTED_AFTER_OVERLOAD) is not None
    except LimitError:
        return False


def _test(context: Context, solver: Plugin, attempts: Attempts) -> Verdict | Declined | None:
    if "prodform_test_product_form" not in solver.hooks:
        return None
    offer = solver.call("prodform_test_product_form", model=context.model, context=context)
    if offer is None or isinstance(offer, Declined):
        return offer or Declined("it does not apply to this model")
    if context.model.abstraction is not None:
        return Declined(f"no verdict holds for the real model: {context.model.abstraction}", True)
    if isinstance(offer, Certificate):
        return certify(context, solver.name, offer, attempts)
    if isinstance(offer, Refutation):
        return _refute(context, solver.name, offer, attempts)
    raise TypeError(f"it returned a {type(offer).__name__}, not a Certificate or Declined")


def certify(
    context: Context, solver: str, offer: Certificate, attempts: Attempts
) -> Verdict | None:
    """The verdict `true`, if the check proves the certificate."""
    certificate = Certificate(tuple(offer.factors), plain(offer.details))
    context.budget.tick(f"checking the certificate from {solver}")
    finding = check_certificate(context._spaces, context.parts, certificate)
    if isinstance(finding, Accepted):
        context._spaces.proved(finding.states)
        attempts.note(solver, "certified", f"the {finding.method} check proved its form")
        return Verdict(
            True, solver, certificate, finding, None, dict(certificate.details), finding.states
        )
    outcome = "rejected" if isinstance(finding, Refuted) else "unchecked"
    attempts.note(solver, outcome, finding.reason, close=True)
    return None


def _refute(context: Context, solver: str, offer: Refutation, attempts: Attempts) -> Verdict | None:
    from prodform._check.refutation import check_refutation

    details, chain = plain(offer.details), context.chain()
    finding = check_refutation(context.model, context.parts, chain, offer)
    if not isinstance(finding, Refuted):
        attempts.note(solver, "unchecked", finding.reason, close=True)
        return None
    attempts.note(solver, "refuted", finding.reason, close=True)
    why = {key: value for key, value in vars(finding).items() if value is not None}
    distribution = chain.distribution(offer.probabilities)
    details["why_not"] = plain(why)
    return Verdict(False, solver, distribution=distribution, details=details)


def is_trivial(certificate: Certificate, ranges: Ranges, states: int | float | None) -> bool:
    """Whether the form has one factor, or so many free values that any distribution would fit."""
    covered = {name for factor in certificate.factors for name in factor.names}
    free: dict[object, float] = {n: b - a for n, (a, b) in ranges.items() if n not in covered}
    for factor in certificate.factors:
        if isinstance(factor, Factor):
            low, high = span(factor.over, ranges)
            free[factor.over] = min(
                high - low, factor.logs.size - 1 if factor.ratio is None else inf
            )
        else:
            free[factor.names] = factor.logs.size - 1
    counts = [count for count in free.values() if count > 0]
    return len(counts) <= 1 or (isinstance(states, int) and states <= sum(counts) + 1 < inf)
