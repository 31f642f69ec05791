"""The parts of a model over which a factor may range."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache
from typing import TypeAlias

from prodform.expr import Expr, add, linear, nodes, var
from prodform.ir._model import Model

Sum: TypeAlias = tuple[tuple[str, int], ...]
"""A weighted sum of automata: `(name, weight)` pairs sorted by name."""


class _LongSum(tuple[tuple[str, int], ...]):
    """Sums are keys everywhere, and a plain tuple would hash all of its pairs each time."""

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return super().__hash__()

    def __reduce__(self) -> tuple[type, tuple[Sum]]:
        return tuple, (tuple(self),)


_shared = lru_cache(maxsize=1 << 12)(_LongSum)


def primitive(weights: Mapping[str, int]) -> tuple[Sum, int]:
    """The sum in lowest terms with its first weight positive, and the multiple that this is."""
    pairs = sorted((name, int(weight)) for name, weight in weights.items() if weight)
    scale = math.gcd(*(weight for _, weight in pairs)) * (1 if pairs[0][1] > 0 else -1)
    lowest = tuple((name, weight // scale) for name, weight in pairs)
    return _shared(lowest) if len(lowest) > 4 else lowest, scale


def sum_expr(pairs: Sum) -> Expr:
    """The sum as an expression."""
    return add(*(weight * var(name) for name, weight in pairs))


def sums_in(roots: Iterable[Expr]) -> tuple[Sum, ...]:
    """The sums of two or more automata that these expressions read or compare."""
    found: dict[Sum, None] = {}
    for node in nodes(root for root in roots if len(root.variables) > 1):
        if len(node.variables) < 2:
            continue
        if node.op in ("<", "<=", "==", "!="):
            terms: tuple[Expr, ...] = (node.args[0], -node.args[1])
        elif node.op == "+":
            terms = node.args
        else:
            continue
        weights: dict[str, float] = {}
        for form in filter(None, map(linear, terms)):
            for name, weight in form[0].items():
                weights[name] = weights.get(name, 0) + weight
        whole = _whole_multiple({name: weight for name, weight in weights.items() if weight})
        if len(whole) > 1:
            found[primitive(whole)[0]] = None
    return tuple(found)


def _whole_multiple(weights: dict[str, float]) -> dict[str, int]:
    """The weights scaled to integers, as in `0.5*a + 1.5*b`; nothing if no small scale does it."""
    if not all(map(math.isfinite, weights.values())):
        return {}
    least = min(map(abs, weights.values()), default=1)
    for scale in (1, *(times / least for times in range(1, 11))):
        scaled = {name: weight * scale for name, weight in weights.items()}
        if all(0.5 < abs(w) < 1e15 and abs(w - round(w)) < 1e-12 for w in scaled.values()):
            return {name: round(weight) for name, weight in scaled.items()}
    return {}


class Parts:
    """A model's own parts: its automata, its groups where it has two or more, and the sums
    that its guards and weights read. A form over anything larger is no product form.

    If the model is an independent piece of a `whole`, it is the whole's groups that are counted.
    """

    def __init__(self, model: Model, whole: Model | None = None) -> None:
        self._model = model
        self._has_groups = len((whole or model).groups) > 1

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], ...]:
        """The groups of two or more automata that may have a factor of their own."""
        groups = self._model.groups.values()
        return tuple(names for names in groups if len(names) > 1) if self._has_groups else ()

    @cached_property
    def sums(self) -> tuple[Sum, ...]:
        rules = (rule for event in self._model.events for part in event.parts for rule in part)
        return sums_in(expr for rule in rules for expr in (rule.guard, rule.weight))

    @cached_property
    def _sum_set(self) -> frozenset[Sum]:
        return frozenset(self.sums)

    def allows_group(self, names: Iterable[str]) -> bool:
        """Whether a factor may be any function of these automata."""
        wanted = set(names)
        owners = {self._model[name].group for name in wanted}
        return len(wanted) == 1 or (len(owners) == 1 and None not in owners and bool(self.groups))

    def allows_sum(self, pairs: Sum) -> bool:
        """Whether a factor may be a function of this sum."""
        return self.allows_group(dict(pairs)) or primitive(dict(pairs))[0] in self._sum_set
