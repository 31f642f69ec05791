"""Every rule of a model in one table, fired on a batch of states at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from prodform._chain.arrays import Floats, Ints
from prodform._chain.guards import Batch, Bits, Conjunctions, Within, set_bits
from prodform._chain.packing import Layout, declared_ranges
from prodform.errors import InputError, LimitError, ProdformError
from prodform.expr import FALSE, ZERO, Expr, conjuncts, linear
from prodform.ir import Model, Rule


class Firings(NamedTuple):
    """The rules that take part in an enabled event, with their states, in the order of the rules.

    `computed` holds the updates that are neither `x + c` nor `c`: the automaton, the slice of
    the firings, and the changes. `lows` and `highs` enclose every source and every target.
    """

    rules: Ints
    states: Ints
    weights: Floats
    computed: list[tuple[int, slice, Ints]]
    lows: Ints
    highs: Ints


class RuleTable:
    """Rules are numbered part by part and event by event, events of a single part first."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._lows, self._highs = declared_ranges(model)
        live = [n for n, event in enumerate(model.events) if all(event.parts)]
        live.sort(key=lambda n: len(model.events[n].parts) > 1)
        parts = [(n, part) for n in live for part in model.events[n].parts or ((Rule(),),)]
        self._rules = [rule for _, part in parts for rule in part]
        self.size = len(self._rules)
        self._priorities = np.array([model.events[n].priority for n in live], dtype=np.int64)
        part_counts = np.array([len(model.events[n].parts) or 1 for n in live], dtype=np.intp)
        rule_counts = np.array([len(part) for _, part in parts], dtype=np.intp)
        self._first_parts = np.cumsum(part_counts) - part_counts
        self._first_rules = np.cumsum(rule_counts) - rule_counts
        self.part = np.repeat(np.arange(len(parts)), rule_counts)
        self._rank = np.repeat(np.arange(len(live)), part_counts)[self.part]
        self.event = np.array(live, dtype=np.min_scalar_type(-len(model.events) - 1))[self._rank]
        self.alone = int((part_counts[self._rank] == 1).sum())
        self._read_weights()
        fits = self._read_updates()
        self._tests = Conjunctions([*map(_enabling, self._rules), *fits], model.index)
        self.width = max(self._tests.tests, len(self._formulas), len(model.automata), 1)
        self._packed: tuple[Layout, Ints, Ints] | None = None

    def _read_weights(self) -> None:
        weights = [rule.weight for rule in self._rules]
        formulas = dict.fromkeys(weight for weight in weights if not weight.is_constant)
        self._formulas = {formula: row for row, formula in enumerate(formulas)}
        self._formula_of = np.array([self._formulas.get(w, -1) for w in weights], dtype=np.intp)
        self._constants = np.array([w.value if w.is_constant else 1 for w in weights], dtype=float)

    def _read_updates(self) -> list[list[Expr | Within]]:
        """Sort the updates by kind, and return for each rule when its simple ones stay in range."""
        steps, resets = [], []
        self._computed: dict[int, list[tuple[int, Expr]]] = {}
        fits: list[list[Expr | Within]] = [[] for _ in self._rules]
        for number, rule in enumerate(self._rules):
            for name, value in rule.updates:
                place = self._model.index[name]
                low, high = int(self._lows[place]), int(self._highs[place])
                weights, offset = (linear(value) if value.is_whole else None) or (None, 0)
                if weights == {name: 1} and abs(offset) <= high - low:
                    steps.append((number, place, offset))
                    fits[number].append(Within(place, low - int(offset), high - int(offset)))
                elif weights == {} and low <= offset <= high:
                    resets.append((number, place, offset))
                else:
                    self._computed.setdefault(number, []).append((place, value))
        self._steps = np.array(steps, dtype=np.int64).reshape(-1, 3).T
        self._resets = np.array(resets, dtype=np.int64).reshape(-1, 3).T
        self._down, self._up = np.zeros((2, self._lows.size), dtype=np.int64)
        np.minimum.at(self._down, self._steps[1], self._steps[2])
        np.maximum.at(self._up, self._steps[1], self._steps[2])
        self._least_reset, self._greatest_reset = self._highs.copy(), self._lows.copy()
        np.minimum.at(self._least_reset, self._resets[1], self._resets[2])
        np.maximum.at(self._greatest_reset, self._resets[1], self._resets[2])
        return fits

    def fire(self, batch: Batch) -> Firings:
        """Raises `InputError` where an enabled transition has a bad weight or a bad update."""
        tests = self._tests(batch)
        enabled = self._taking_part(tests[: self.size])
        rules, states = set_bits(enabled)
        weights = self._weights(batch, rules, states)
        escaping = enabled & ~tests[self.size :]
        if escaping.any():
            rule, state = (int(found[0]) for found in set_bits(escaping))
            for name, value in self._rules[rule].updates:
                self._updated(batch, rule, self._model.index[name], value, np.array([state]))
        lows = np.maximum(batch.values.min(axis=1) + self._down, self._lows)
        highs = np.minimum(batch.values.max(axis=1) + self._up, self._highs)
        lows, highs = np.minimum(lows, self._least_reset), np.maximum(highs, self._greatest_reset)
        computed = []
        if self._computed:
            ends = np.searchsorted(rules, np.arange(self.size + 1))
            for rule in np.flatnonzero(np.diff(ends)).tolist():
                own = slice(ends[rule], ends[rule + 1])
                for place, value in self._computed.get(rule, ()):
                    new = self._updated(batch, rule, place, value, states[own])
                    lows[place] = min(lows[place], new.min())
                    highs[place] = max(highs[place], new.max())
                    computed.append((place, own, new - batch.values[place][states[own]]))
        return Firings(rules, states, weights, computed, lows, highs)

    def changes(self, firings: Firings, layout: Layout, keys: Ints) -> Ints:
        """What each firing adds to the key of its state."""
        if self._packed is None or self._packed[0] is not layout:
            self._packed = layout, *self._pack(layout)
        _, added, cleared = self._packed
        changes = added.take(firings.rules, axis=1)
        if self._resets.size:
            changes -= keys.take(firings.states, axis=1) & cleared.take(firings.rules, axis=1)
        for place, own, change in firings.computed:
            changes[layout.word[place], own] += change << layout.shift[place]
        return changes

    def _pack(self, layout: Layout) -> tuple[Ints, Ints]:
        added, cleared = np.zeros((2, layout.words, self.size), dtype=np.int64)
        rules, places, offsets = self._steps
        np.add.at(added, (layout.word[places], rules), offsets << layout.shift[places])
        rules, places, values = self._resets
        cells, shifts = (layout.word[places], rules), layout.shift[places]
        np.add.at(added, cells, (values - layout.origin[places]) << shifts)
        np.add.at(cleared, cells, layout.mask[places] << shifts)
        return added, cleared

    def _taking_part(self, guards: Bits) -> Bits:
        """Keep the rules whose whole event is enabled, and of the highest priority."""
        if self.alone == self.size and not self._model.has_immediate_events:
            return guards
        parts = np.bitwise_or.reduceat(guards, self._first_rules)
        events = np.bitwise_and.reduceat(parts, self._first_parts)
        if self._model.has_immediate_events:
            for priority in sorted(set(self._priorities.tolist()), reverse=True)[:-1]:
                taken = np.bitwise_or.reduce(events[self._priorities == priority])
                events[self._priorities < priority] &= ~taken
        return guards & events[self._rank]

    def _weights(self, batch: Batch, rules: Ints, states: Ints) -> Floats:
        weights = self._constants[rules]
        if self._formulas:
            table = np.ones((len(self._formulas) + 1, batch.size))
            for formula, row in self._formulas.items():
                table[row] = batch(formula)
            weights *= table.take(self._formula_of[rules] * batch.size + states)
        if weights.size and not 0 < weights.min() <= weights.max() < np.inf:
            first = np.argmin((weights > 0) & (weights < np.inf))
            noun = "rate" if self._model.time == "continuous" else "probability"
            if self._model.events[self.event[rules[first]]].priority:
                noun = "weight"
            value = weights[first]
            cause = (
                f"has a negative {noun} ({value:g})"
                if value < 0
                else f"has an {'infinite' if value > 0 else 'undefined (NaN)'} {noun}"
            )
            remedy = f"make the {noun} finite and not negative, or exclude this state in the guard"
            raise self._error(InputError, rules[first], batch.state(states[first]), cause, remedy)
        return weights

    def _updated(self, batch: Batch, rule: int, place: int, value: Expr, states: Ints) -> Ints:
        new = np.broadcast_to(batch(value), batch.size)[states]
        whole = new == np.floor(new) if new.dtype.kind == "f" else np.True_
        valid = whole & (new >= self._lows[place]) & (new <= self._highs[place])
        if valid.all():
            return new.astype(np.int64)
        first, automaton = valid.argmin(), self._model.automata[place]
        bad, state = float(new[first]), batch.state(states[first])
        cause = f"sets '{automaton.name}' to {bad:.16g}"
        if not bad.is_integer():
            cause += ", which is not a whole number,"
            raise self._error(InputError, rule, state, cause, "round it with floor or ceil")
        low = -np.inf if automaton.low is None else automaton.low
        high = np.inf if automaton.high is None else automaton.high
        if low <= bad <= high:
            raise self._error(LimitError, rule, state, cause, "values past 2^53 cannot be listed")
        cause += f", outside its range {low}..{high},"
        raise self._error(InputError, rule, state, cause, "tighten the guard or widen the range")

    def _error(
        self, kind: type[ProdformError], rule: int, state: dict[str, int], cause: str, remedy: str
    ) -> ProdformError:
        event = self._model.events[self.event[rule]]
        position = self._rules[rule].position or event.position
        label = event._replace(position=position).label
        return kind(f"{label} {cause} in state {self._model.describe(state)}: {remedy}", position)


def _enabling(rule: Rule) -> tuple[Expr, ...]:
    if rule.weight.is_constant:
        return conjuncts(rule.guard) if rule.weight.value else (FALSE,)
    return (*conjuncts(rule.guard), rule.weight.ne(ZERO))
