"""A group with a factor of its own, rewritten as one automaton, so that every factor is plain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from prodform._certificate import Certificate, Factor, GroupFactor
from prodform._distribution import Distribution
from prodform.errors import LimitError
from prodform.expr import Expr, evaluate, substitute, table, var
from prodform.ir import Automaton, Event, Model, Rule

_MAX_RULES = 2_000


def _both(a: Rule, b: Rule) -> Rule:
    return Rule(a.guard & b.guard, a.weight * b.weight, a.updates + b.updates, a.position)


class Recoded(ABC):
    """A model and its factors over other automata, in which `replacements` spell the old ones."""

    model: Model
    factors: list[Factor]

    def __init__(self) -> None:
        self.replacements: dict[str, Expr] = {}
        self._memo: dict[Expr, Expr] = {}

    def rewritten(self, expr: Expr) -> Expr:
        return substitute(expr, self.replacements, self._memo)

    def _finished(self, model: Model) -> Model:
        assertions = tuple(own._replace(test=self.rewritten(own.test)) for own in model.assertions)
        return replace(model, assertions=assertions, measures=(), hints=())

    def decoded(self, inner: Distribution) -> Distribution:
        """A distribution of the new model, as one of the original."""
        return _Decoded(self, inner)

    @abstractmethod
    def marginal(self, inner: Distribution, name: str) -> tuple[int, NDArray[np.float64]]: ...


class Merged(Recoded):
    """The model and factors with each such group as an automaton over the factor's rows."""

    def __init__(self, model: Model, certificate: Certificate) -> None:
        super().__init__()
        self._columns: dict[str, dict[str, NDArray[np.int64]]] = {}
        self._home: dict[str, str] = {}
        automata = []
        groups = [factor for factor in certificate.factors if isinstance(factor, GroupFactor)]
        for group in sorted(groups, key=lambda factor: -len(factor.names)):
            if group.names[0] not in self._home:
                automata.append(self._merge(model, group))
        self.factors = self._factors(certificate)
        kept = (own for own in model.automata if own.name not in self._home)
        events = tuple(map(self._event, model.events))
        self.model = self._finished(replace(model, automata=(*kept, *automata), events=events))

    def _merge(self, model: Model, group: GroupFactor) -> Automaton:
        name = f"({', '.join(group.names)})"
        rows = group.rows[group.logs > -np.inf]
        if name in model.index or model.initial_test is not None or self._home.keys() & group.names:
            raise LimitError(f"the group {name} cannot be merged")
        self._columns[name] = dict(zip(group.names, rows.T, strict=True))
        start = int(self._place(name, model.initial))
        for member, column in self._columns[name].items():
            low, high = model[member][1:3]
            outside = (low is not None and column < low) | (high is not None and column > high)
            if start < 0 or np.any(outside):
                raise LimitError(f"the factor on {name} does not fit its range and initial state")
            self._home[member] = name
            self.replacements[member] = table(var(name), column.tolist())
        states = tuple(str(tuple(row)) for row in rows.tolist())
        return Automaton(name, 0, len(rows) - 1, start, states)

    def _place(self, name: str, values: dict) -> NDArray[np.int64]:
        """The row that holds these values, or -1."""
        columns = self._columns[name]
        rows = np.stack(list(columns.values()), axis=1)
        if not len(rows):
            return np.array(-1)
        places = GroupFactor(list(columns), rows, np.arange(len(rows))).log_weight(values)
        return np.maximum(places, -1).astype(np.int64)

    def _factors(self, certificate: Certificate) -> list[Factor]:
        factors = []
        for factor in certificate.factors:
            homes = {self._home.get(name) for name in factor.names}
            home = homes.pop()
            if homes:
                raise LimitError("a factor reaches across a group that has a factor of its own")
            if home is not None:
                logs = factor.log_weight(self._columns[home])
                factor = Factor(home, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf))
            assert isinstance(factor, Factor)
            factors.append(factor)
        return factors

    def _event(self, event: Event) -> Event:
        parts = self._sharing_no_group(event)
        return event._replace(parts=tuple(tuple(map(self._rule, part)) for part in parts))

    def _sharing_no_group(self, event: Event) -> list[tuple[Rule, ...]]:
        """The event's parts, with those that move one group multiplied out into one."""
        parts: list[tuple[set[str], tuple[Rule, ...]]] = []
        for rules in event.parts:
            homes = {self._home[n] for n in Event("", (rules,)).writes if n in self._home}
            for others, more in [part for part in parts if part[0] & homes]:
                if len(rules) * len(more) > _MAX_RULES:
                    raise LimitError(f"too many rules of {event.label} move one group")
                parts = [part for part in parts if part[0] is not others]
                homes, rules = homes | others, tuple(_both(a, b) for a in more for b in rules)
            parts.append((homes, rules))
        return [rules for _, rules in parts]

    def _rule(self, rule: Rule) -> Rule:
        updates = [(n, self.rewritten(new)) for n, new in rule.updates if n not in self._home]
        for home in dict.fromkeys(self._home[n] for n, _ in rule.updates if n in self._home):
            columns = self._columns[home]
            after: dict = dict(columns)
            whole = np.True_
            for name, new in rule.updates:
                if name in columns:
                    if not columns.keys() >= set(new.variables):
                        raise LimitError(f"an update of '{name}' reads beyond its group")
                    value = np.asarray(evaluate(new, columns), dtype=float)
                    whole = whole & np.isfinite(value) & (value == np.floor(value))
                    after[name] = np.where(whole, value, 0).astype(np.int64)
            # A row that the factor lacks is out of range, so the check must show it unreached.
            places = np.where(whole, self._place(home, after), -1)
            updates.append((home, table(var(home), np.ravel(places).tolist())))
        guard, weight = self.rewritten(rule.guard), self.rewritten(rule.weight)
        return Rule(guard, weight, tuple(updates), rule.position)

    def marginal(self, inner: Distribution, name: str) -> tuple[int, NDArray[np.float64]]:
        if name not in self._home:
            return inner.marginal(name)
        first, chances = inner.marginal(self._home[name])
        column = self._columns[self._home[name]][name][first : first + chances.size]
        return int(column.min()), np.bincount(column - column.min(), chances).astype(float)


class _Decoded(Distribution):
    def __init__(self, recoded: Recoded, inner: Distribution) -> None:
        self._recoded, self._inner = recoded, inner

    def expect(self, functions: Sequence[Expr]) -> NDArray[np.float64]:
        return self._inner.expect([self._recoded.rewritten(function) for function in functions])

    def marginal(self, name: str) -> tuple[int, NDArray[np.float64]]:
        return self._recoded.marginal(self._inner, name)
