"""Solving Π c[name]^power = value, by sparse elimination with exact powers."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from prodform.views.complexes._classes import Unbalanced
from prodform.views.counters import Move

_TOLERANCE = 1e-10
_LARGEST_LOG = 700

Powers = dict[str, int | Fraction]


class Equation(NamedTuple):
    """Σ power · log c[name] = `log`. `move` is the one to blame if it cannot hold."""

    powers: dict[str, int]
    log: float
    move: Move


def solve_log_linear(equations: Sequence[Equation]) -> dict[str, float]:
    """One solution. A name that is left out, as a conserved sum leaves one free, has c = 1."""
    uses = Counter(name for equation in equations for name in equation.powers)
    ranks: dict[str, int] = {}
    rows: list[tuple[str, Powers, float, Move]] = []
    for equation in equations:
        powers: Powers = {name: power for name, power in equation.powers.items() if power}
        log = equation.log
        pending = sorted(ranks[name] for name in powers if name in ranks)
        while pending:
            pivot, others, value, _ = rows[heapq.heappop(pending)]
            times = powers.pop(pivot, 0)
            log -= times * value
            for name, power in others.items() if times else ():
                powers[name] = powers.get(name, 0) - times * power
                if name in ranks:
                    heapq.heappush(pending, ranks[name])
        powers = {name: power for name, power in powers.items() if power}
        if powers:
            pivot = min(powers, key=lambda name: (uses[name], name))
            lead = powers.pop(pivot)
            inverse = lead if abs(lead) == 1 else 1 / Fraction(lead)
            ranks[pivot] = len(rows)
            others = {name: power * inverse for name, power in powers.items()}
            rows.append((pivot, others, log * inverse, equation.move))
        elif abs(log) > _TOLERANCE:
            raise Unbalanced(
                equation.move,
                f"the rates around {equation.move.event.label} cannot all balance: they are off "
                f"by a factor of {math.exp(min(abs(log), _LARGEST_LOG)):.10g}",
            )
    logs: dict[str, float] = {}
    for pivot, others, value, move in reversed(rows):
        logs[pivot] = value - sum(power * logs.get(name, 0.0) for name, power in others.items())
        if abs(logs[pivot]) > _LARGEST_LOG:
            raise Unbalanced(move, f"the load of {pivot} does not fit in a double")
    return {name: math.exp(log) for name, log in logs.items()}
