"""The parts of a model over which a factor may range, and their values in listed states."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from prodform.errors import LimitError
from prodform.ir import Parts, Sum
from prodform.plugin import Factor, GroupFactor
from prodform.views.chains import Chain
from prodform_plugins.numerical.graph import Floats, Ints

MAX_TABLE = 20_000_000


def ranked(values: Ints) -> Ints:
    """Number the distinct values from 0 upwards."""
    offsets = values - values.min()
    if offsets.max() > 4 * values.size + 1000:
        return np.unique(values, return_inverse=True)[1].astype(np.int32)
    return (np.cumsum(np.bincount(offsets) > 0, dtype=np.int32) - 1)[offsets]


class Scope:
    """One automaton, the automata of a group, or with `weights` a sum."""

    def __init__(self, chain: Chain, names: tuple[str, ...], weights: Sum | None = None) -> None:
        self._chain, self.names, self.weights = chain, names, weights

    def _arguments(self, columns: Mapping[str, Ints]) -> list[Ints]:
        if self.weights is None:
            return [columns[name] for name in self.names]
        return [np.asarray(sum(weight * columns[name] for name, weight in self.weights))]

    def labels_in(self, columns: Mapping[str, Ints]) -> Ints:
        """A number for the scope's value in each of these states."""
        codes, *others = self._arguments(columns)
        for column in others:
            low, span = int(column.min()), int(np.ptp(column)) + 1
            if (int(np.abs(codes).max()) + 1) * span > 1 << 62:
                codes, column = ranked(codes).astype(np.int64), ranked(column)
                low, span = 0, int(column.max()) + 1
            codes = codes * span + (column - low)
        return ranked(codes)

    @cached_property
    def labels(self) -> Ints:
        """The same, in every state of the chain."""
        labels = self.labels_in(self._chain.columns)
        return labels.astype(np.min_scalar_type(-int(labels.max()) - 2))

    @cached_property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    def factor(self, logs: Floats) -> Factor | GroupFactor:
        """The factor with these logarithms, one for each label."""
        examples = np.empty(self.count, dtype=np.intp)
        examples[self.labels] = np.arange(self._chain.size)
        arguments = self._arguments(self._chain.columns.take(examples))
        values, span = arguments[0], int(np.ptp(arguments[0])) + 1
        if self.weights is None and (len(arguments) > 1 or span > 16 * self.count + 1000):
            return GroupFactor(self.names, np.column_stack(arguments), logs)
        if span > MAX_TABLE:
            raise LimitError(f"a sum of {', '.join(self.names)} spans over {MAX_TABLE:,} values")
        table = np.full(span, -np.inf)
        table[values - values[0]] = logs
        return Factor(self.weights or self.names[0], table, start=int(values[0]))


class Scopes:
    """Every scope of a chain. `widest` leaves out those that a group contains."""

    def __init__(self, chain: Chain, parts: Parts) -> None:
        self.automata = [Scope(chain, (name,)) for name in chain.columns]
        self.sums = [Scope(chain, tuple(dict(pairs)), pairs) for pairs in parts.sums]
        self.groups = [Scope(chain, names) for names in parts.groups]
        owner = {name: group for group in self.groups for name in group.names}
        self.widest = self.groups + [
            scope
            for scope in self.automata + self.sums
            if len({owner.get(name, name) for name in scope.names}) > 1
            or scope.names[0] not in owner
        ]
