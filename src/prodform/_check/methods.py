"""Choosing how to check a certificate: the cheapest method that can decide."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from prodform._certificate import Certificate, Factor, GroupFactor
from prodform._check.finding import Accepted, Finding, Refuted, Undecided
from prodform._sets.independent import Independent, joint_count
from prodform._sets.invariants import moving_together
from prodform._sets.spaces import Spaces
from prodform.errors import InputError, LimitError
from prodform.ir import Model, Parts

if TYPE_CHECKING:
    from prodform._check.merging import Recoded

_SMALL = 3_000
"""So few states are listed sooner than a diagram is built."""
_FEW_VALUES = 6


def check_certificate(spaces: Spaces, parts: Parts, certificate: Certificate) -> Finding:
    """Prove or refute that the certificate is the model's steady state.

    Raises `NoSteadyState` if it balances, but has no finite sum.
    """
    fault = _scope_fault(spaces.model, parts, certificate)
    if fault is not None:
        return Refuted(fault)
    return _check(spaces, certificate)


def _check(spaces: Spaces, certificate: Certificate) -> Finding:
    early = _attempt(partial(_by_algebra, spaces, certificate))
    if isinstance(early, Accepted):
        return early
    # The algebra may refute in a state that is never reached, so a finite set has the last word.
    reasons = [early.reason]
    for method in _finite_methods(spaces, certificate, refuted=isinstance(early, Refuted)):
        finding = _attempt(method)
        if not isinstance(finding, Undecided):
            return finding
        if spaces.is_listed:
            return Undecided(f"the host could not check its form: {finding.reason}")
        reasons.append(finding.reason)
    if isinstance(early, Refuted):
        return early
    reasons = list(dict.fromkeys(filter(None, reasons[:1] + reasons[2:])))
    return Undecided(f"the host could not check its form: {'; '.join(reasons)}")


def _attempt(method: Callable[[], Finding]) -> Finding:
    try:
        return method()
    except LimitError as error:
        return Undecided(error.message)


def _finite_methods(
    spaces: Spaces, certificate: Certificate, *, refuted: bool
) -> Iterator[Callable[[], Finding]]:
    yield partial(_by_listing, spaces, certificate, _SMALL)
    if not (refuted and spaces.is_bounded):
        yield partial(_around_holes, spaces, certificate)
    if spaces.model.time == "continuous":
        yield partial(_without_twins, spaces, certificate)
    if spaces.independent_parts:
        yield partial(_by_parts, spaces, certificate)
    if spaces.model.time == "continuous" and not spaces.model.has_immediate_events:
        yield partial(_on_diagram, spaces, certificate)
    if spaces.is_bounded or not refuted:
        yield partial(_by_listing, spaces, certificate, None)


def _by_listing(spaces: Spaces, certificate: Certificate, limit: int | None) -> Finding:
    chain = spaces.chain(limit)
    from prodform._check.exhaustive import check_exhaustive

    return check_exhaustive(spaces.model, chain, certificate)


def _around_holes(spaces: Spaces, certificate: Certificate) -> Finding:
    """The algebra again, on automata recoded so that they fill their ranges."""
    from prodform._check.holes import finite_groups
    from prodform._check.strides import Batched, strides

    def merged(own: Spaces, factors: Sequence[Factor | GroupFactor]) -> Finding:
        groups = [] if own.is_bounded else finite_groups(own)
        if own is spaces and not groups:
            return Undecided("")
        return _by_algebra(own, Certificate([*factors, *groups]))

    plain = [factor for factor in certificate.factors if isinstance(factor, Factor)]
    if len(plain) < len(certificate.factors) or not strides(spaces.model):
        finding = merged(spaces, certificate.factors)
    else:
        finding = _recoded(merged, Batched(spaces.model, plain), spaces)
    if isinstance(finding, Refuted):
        return Undecided("its flows do not balance, in states that may never be reached")
    return finding


def _without_twins(spaces: Spaces, certificate: Certificate) -> Finding:
    """The check again, with long counters that move together taken as one."""
    widths = {name: high - low for name, (low, high) in spaces.ranges.items()}
    families = [own for own in moving_together(spaces.model) if widths[own[0]] > _FEW_VALUES]
    plain = [factor for factor in certificate.factors if isinstance(factor, Factor)]
    if not families or len(plain) < len(certificate.factors):
        return Undecided("")
    from prodform._check.twins import Twinned

    return _recoded(_without_listing, Twinned(spaces.model, families, plain), spaces)


def _by_parts(spaces: Spaces, certificate: Certificate) -> Finding:
    models = spaces.independent_parts
    shares = [
        [f for f in certificate.factors if own.index.keys() >= set(f.names)] for own in models
    ]
    if sum(map(len, shares)) < len(certificate.factors):
        return Undecided("a factor spans parts that never interact")
    proofs = []
    for model, factors in zip(models, shares, strict=True):
        finding = _check(Spaces(model, spaces.budget), Certificate(factors))
        if not isinstance(finding, Accepted):
            return finding
        proofs.append(finding)
    return Accepted(
        "compositional",
        joint_count(proof.states for proof in proofs),
        lambda: Independent(models, [proof.distribution() for proof in proofs], spaces.ranges),
        tuple(warning for proof in proofs for warning in proof.warnings),
    )


def _with_groups_merged(
    method: Callable[[Spaces, list[Factor]], Finding],
) -> Callable[[Spaces, Certificate], Finding]:
    def check(spaces: Spaces, certificate: Certificate) -> Finding:
        plain = [factor for factor in certificate.factors if isinstance(factor, Factor)]
        if len(plain) == len(certificate.factors):
            return method(spaces, plain)
        from prodform._check.merging import Merged

        return _recoded(method, Merged(spaces.model, certificate), spaces)

    return check


def _recoded(
    method: Callable[[Spaces, list[Factor]], Finding], recoded: Recoded, spaces: Spaces
) -> Finding:
    try:
        finding = method(Spaces(recoded.model, spaces.budget), recoded.factors)
    except InputError:
        # In a merged model, leaving the range only means reaching a row that the factor lacks.
        return Undecided("a group may reach values at which its factor is 0")
    if isinstance(finding, Accepted):
        inner = finding.distribution
        return replace(finding, distribution=lambda: recoded.decoded(inner()))
    return Refuted(finding.reason) if isinstance(finding, Refuted) else finding


@_with_groups_merged
def _by_algebra(spaces: Spaces, factors: list[Factor]) -> Finding:
    if spaces.model.time == "discrete":
        from prodform._check.discrete import check_in_discrete_time

        return check_in_discrete_time(spaces, factors, _without_listing)
    from prodform._check.algebraic import check_algebraically

    return check_algebraically(spaces, factors)


@_with_groups_merged
def _on_diagram(spaces: Spaces, factors: list[Factor]) -> Finding:
    from prodform._check.sweep import check_on_diagram

    return check_on_diagram(spaces.model, spaces.diagram(), Certificate(factors), spaces.budget)


def _without_listing(spaces: Spaces, factors: list[Factor]) -> Finding:
    finding = _attempt(partial(_by_algebra, spaces, Certificate(factors)))
    return finding if isinstance(finding, Accepted) else _on_diagram(spaces, Certificate(factors))


def _scope_fault(model: Model, parts: Parts, certificate: Certificate) -> str | None:
    if model.abstraction is not None:
        return f"no certificate holds for the real model: {model.abstraction}"
    for factor in certificate.factors:
        if not isinstance(factor, Factor | GroupFactor):
            return f"it holds a {type(factor).__name__} where a factor should be"
        for name in factor.names:
            if name not in model.index:
                return f"it has a factor on '{name}', which is not in the model"
        is_sum = isinstance(factor, Factor) and parts.allows_sum(factor.over)
        if not (is_sum or parts.allows_group(factor.names)):
            return f"one factor lumps {', '.join(factor.names[:8])}, which are not one part"
    return None
