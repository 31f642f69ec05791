"""What a check concludes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from prodform._distribution import Distribution
from prodform.ir import Model

TOLERANCE = 1e-10
"""Flows that differ by less than this share of their size balance."""


@dataclass(frozen=True)
class Accepted:
    """The certificate is proved. `states` is a count, `math.inf`, or None when not counted.

    `distribution` normalises the form; it raises `LimitError` where that is out of reach.
    """

    method: Literal["exhaustive", "compositional"]
    states: int | float | None
    distribution: Callable[[], Distribution]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Refuted:
    """The certificate is wrong. Flows, where given, are relative to the state's own weight."""

    reason: str
    state: Mapping[str, int] | None = None
    inflow: float | None = None
    outflow: float | None = None

    @classmethod
    def at(cls, model: Model, state: Mapping[str, int], inflow: float, outflow: float) -> Refuted:
        """Balance fails in this reachable state."""
        values = {name: int(value) for name, value in state.items()}
        reason = (
            f"balance fails in state {model.describe(values)}: "
            f"inflow {inflow:.12g}, outflow {outflow:.12g}"
        )
        return cls(reason, values, float(inflow), float(outflow))


@dataclass(frozen=True)
class Undecided:
    """This method can neither prove nor refute the certificate."""

    reason: str


Finding = Accepted | Refuted | Undecided
