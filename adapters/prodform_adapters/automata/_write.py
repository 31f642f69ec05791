"""Writing a document."""

from __future__ import annotations

import math
from typing import Any

import yaml

from prodform.expr import ONE, TRUE, ZERO
from prodform.ir import Automaton, Event, Hint, Measure, Model, Quotient, Rule
from prodform_adapters.automata._defaults import (
    FORMAT,
    default_high,
    default_initial,
    default_measures,
    state_values,
)
from prodform_adapters.automata._spelling import Speller


class _Line(dict[str, Any]):
    """A map that is written on one line."""


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    _Line, lambda dumper, line: dumper.represent_mapping("tag:yaml.org,2002:map", line, True)
)


def write(model: Model) -> str:
    """Text from which the same model is read, source positions aside."""
    document = _document(model)
    options: dict[str, Any] = {"sort_keys": False, "default_flow_style": False, "width": 10**9}
    text = yaml.dump(document, Dumper=_Dumper, allow_unicode=True, **options)
    # Odd spaces and invisible marks survive a reader or an editor only as escapes.
    readable = text.replace("\n", "").isprintable()
    return text if readable else yaml.dump(document, Dumper=_Dumper, **options)


def _document(model: Model) -> dict[str, Any]:
    spell = Speller(model)
    defaults = tuple(default_measures(model.automata, model.events))
    usual = model.measures[: len(defaults)] == defaults
    own = model.measures[len(defaults) :] if usual else model.measures
    fired = {"", *(event.action for event in model.events)}
    counted = (action for m in own if isinstance(m, Measure) for action, _ in m.flows)
    document = {
        "format": FORMAT,
        "name": model.name,
        "time": model.time,
        "automata": {automaton.name: _automaton(automaton) for automaton in model.automata},
        "formulas": spell.formulas,
        "initial_states": None if model.initial_test is None else spell(model.initial_test),
        "events": [_event(event, spell, model.time == "discrete") for event in model.events],
        "actions": [action for action in dict.fromkeys(counted) if action not in fired],
        "default_measures": None if usual else False,
        "measures": [_measure(measure, spell) for measure in own],
        "assertions": [_Line(test=spell(a.test), message=a.message) for a in model.assertions],
        "hints": [_hint(hint) for hint in model.hints],
        "abstraction": model.abstraction,
        "constants": {
            name: value if isinstance(value, int) else float(value)
            for name, value in model.constants.items()
            if math.isfinite(value)
        },
        "warnings": list(model.warnings),
    }
    required = ("automata", "events")
    return {k: v for k, v in document.items() if k in required or v not in (None, [], {})}


def _automaton(automaton: Automaton) -> _Line:
    low, high, initial, states = automaton.low, automaton.high, automaton.initial, automaton.states
    line = _Line(states=list(states)) if states else _Line()
    if low != 0:
        line["low"] = "-inf" if low is None else int(low)
    if high != default_high(low, states):
        line["high"] = "inf" if high is None else int(high)
    if initial != default_initial(low, high):
        named = (name for name, value in state_values(automaton).items() if value == initial)
        line["initial"] = next(named, int(initial))
    if automaton.group is not None:
        line["group"] = automaton.group
    return line


def _event(event: Event, spell: Speller, discrete: bool) -> dict[str, Any]:
    head: dict[str, Any] = {"action": event.action} if event.action else {}
    if event.priority:
        head["priority"] = int(event.priority)
    word = "weight" if discrete or event.priority else "rate"
    parts = [[_rule(rule, spell, word) for rule in part] for part in event.parts]
    if len(parts) != 1:
        return head | {"parts": [part[0] if len(part) == 1 else part for part in parts]}
    if len(parts[0]) != 1:
        return head | {"rules": parts[0]}
    return _Line(head | parts[0][0])


def _rule(rule: Rule, spell: Speller, word: str) -> _Line:
    line = _Line() if rule.guard is TRUE else _Line(when=spell(rule.guard))
    line[word] = spell(rule.weight)
    if rule.updates:
        line["update"] = {name: spell(value, name) for name, value in rule.updates}
    return line


def _measure(measure: Measure | Quotient, spell: Speller) -> _Line:
    line = _Line(kind=measure.kind, name=measure.name)
    if isinstance(measure, Quotient):
        for key, operand in (("divide", measure.numerator), ("by", measure.denominator)):
            line[key] = list(operand) if "." in operand[0] else ".".join(operand)
        return line
    if measure.value is not ZERO or not measure.flows:
        line["value"] = spell(measure.value)
    if measure.flows:
        line["flows"] = [
            action if reward is ONE else {"action": action, "reward": spell(reward)}
            for action, reward in measure.flows
        ]
    return line


def _hint(hint: Hint) -> _Line:
    usual = hint._field_defaults
    fields = {k: v for k, v in hint._asdict().items() if k not in usual or v != usual[k]}
    return _Line({type(hint).__name__.lower(): fields.pop("name")} | fields)
