"""Choosing how to check a certificate: the cheapest method that can decide."""

from __future__ import annotations

from typing import TYPE_CHECKING

from prodform._certificate import Certificate, Factor, GroupFactor
from prodform._check.finding import Finding, Refuted, Undecided
from prodform.errors import LimitError
from prodform.ir import Model, Parts

if TYPE_CHECKING:
    from prodform._host.spaces import Spaces


def check_certificate(spaces: Spaces, parts: Parts, certificate: Certificate) -> Finding:
    """Prove or refute that the certificate is the model's steady state."""
    fault = _scope_fault(spaces.model, parts, certificate)
    if fault is not None:
        return Refuted(fault)
    from prodform._check.exhaustive import check_exhaustive

    try:
        return check_exhaustive(spaces.model, spaces.chain(200_000), certificate)
    except LimitError as error:
        return Undecided(error.message)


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
