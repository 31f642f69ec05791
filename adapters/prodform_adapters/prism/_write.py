"""From the IR to a PRISM model with the same chain and the same measures."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from prodform.errors import InputError
from prodform.expr import ZERO, Expr, all_of, quote, var
from prodform.ir import Automaton, Measure, Model, Quotient
from prodform_adapters.prism._layout import Command, Layout, Module, lay_out
from prodform_adapters.prism._spelling import LARGEST_INT, Names, Speller


def write(model: Model) -> str:
    """The model's text, or an `InputError` that names what PRISM cannot express."""
    for event in model.events:
        if event.priority:
            message = f"{event.label} is immediate, and PRISM has no immediate transitions"
            raise InputError(f"{message}: give it a rate, or convert to yaml", event.position)
    if model.abstraction:
        message = f"a PRISM model would not be exact here, because {model.abstraction}"
        raise InputError(f"{message}: convert to yaml instead")
    if not model.automata:
        # PRISM wants a variable, even in a chain of one state.
        model = replace(model, automata=(Automaton("state", 0, 0),))
    blocks = _Writer(model, lay_out(model)).blocks()
    return "\n\n".join("\n".join(lines) for lines in blocks if lines) + "\n"


def _comment(text: str) -> str:
    return "// " + " ".join(text.split())


def _is_label(measure: Measure | Quotient) -> bool:
    plain = isinstance(measure, Measure) and measure.value.is_test and not measure.flows
    return plain and measure.kind in ("probability", "property")


def _title(measure: Measure | Quotient) -> str:
    """Labels and rewards keep their names; any other measure is prefixed with its kind."""
    own = measure.kind == ("probability" if _is_label(measure) else "reward")
    return measure.name if own and not measure.name.isdigit() else f"{measure.kind}_{measure.name}"


class _Writer:
    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self._modules, self._labels = model, layout.modules, layout.labels or {}
        self._names = Names(model.index)
        self._variables = {name: self._names[name] for name in model.index}
        self._module_names = Names()
        # Once all events are one command, a reward per step is a function of the state.
        self._measures = [
            m._replace(value=model.integrand(m), flows=())
            if isinstance(m, Measure) and layout.labels is None
            else m
            for m in model.measures
        ]
        self._initial = model.initial_test
        if self._initial is not None:
            fixed = [var(a.name).eq(a.low or 0) for a in model.automata if a.low == a.high]
            self._initial = all_of(self._initial, *fixed)
        self._spell = Speller(model.automata, self._names, self._expressions())

    def _expressions(self) -> Iterator[Expr]:
        for module in self._modules:
            for _, command in module.commands:
                yield command[0].guard
                for rule in command:
                    yield rule.weight
                    yield from (value for _, value in rule.updates)
        for measure in self._measures:
            if isinstance(measure, Measure):
                yield measure.value
                for action, reward in measure.flows:
                    yield from [reward] * len(self._labels.get(action, ()))
        if self._initial is not None:
            yield self._initial

    def blocks(self) -> Iterator[list[str]]:
        model = self._model
        values = ", ".join(f"{name}={value}" for name, value in model.constants.items())
        notes = [f"{model.name}, with {values}" if values else model.name]
        notes += dict.fromkeys(f"Not checked here: {item.message}" for item in model.assertions)
        yield [*map(_comment, notes), "ctmc" if model.time == "continuous" else "dtmc"]
        yield self._spell.formulas
        yield from map(self._module, self._modules)
        if self._initial is not None:
            yield [f"init {self._spell(self._initial, 'bool')} endinit"]
        yield from self._measure_blocks()

    def _module(self, module: Module) -> list[str]:
        return [
            f"module {self._module_names.fresh(module.name)}",
            *(f"  {self._variable(automaton)}" for automaton in module.automata),
            *(f"  [{label}] {self._command(command)};" for label, command in module.commands),
            "endmodule",
        ]

    def _variable(self, automaton: Automaton) -> str:
        name, low, high, initial, states, *_ = automaton
        if abs(initial) > LARGEST_INT:
            message = f"'{name}' starts at {initial}, beyond PRISM's 32-bit integers"
            raise InputError(f"{message}: convert to yaml instead", automaton.position)
        if low is None or high is None or max(high, -low, high - low) >= LARGEST_INT:
            domain = "int"
        else:
            # PRISM refuses a range of one value.
            domain = f"[{low}..{max(high, low + 1)}]"
        start = f" init {initial}" if self._initial is None else ""
        notes = [] if self._variables[name] == name else [quote(name)]
        notes += [f"{value}={state}" for value, state in enumerate(states, low or 0)]
        comment = f" {_comment(', '.join(notes))}" if notes else ""
        return f"{self._variables[name]} : {domain}{start};{comment}"

    def _command(self, command: Command) -> str:
        updates = []
        for rule in command:
            changes = [f"({self._variables[n]}'={self._spell(e, 'int')})" for n, e in rule.updates]
            updates.append(
                f"{self._spell(rule.weight, 'double')} : {' & '.join(changes) or 'true'}"
            )
        return f"{self._spell(command[0].guard, 'bool')} -> {' + '.join(updates)}"

    def _measure_blocks(self) -> Iterator[list[str]]:
        """Each measure, under a comment that gives its key and the property that asks for it."""
        # The user's own labels and rewards have first claim to their names.
        own = [measure.name for measure in self._measures if _title(measure) == measure.name]
        names = Names(own)
        queries: dict[tuple[str, str], str] = {}
        for measure in self._measures:
            title, lines = _title(measure), []
            name = names[title] if title == measure.name else names.fresh(title)
            if isinstance(measure, Quotient):
                query = f"({queries[measure.numerator]} / {queries[measure.denominator]})"
            elif _is_label(measure):
                query = f'S=? [ "{name}" ]'
                lines = [f'label "{name}" = {self._spell(measure.value, "bool")};']
            else:
                query = f'R{{"{name}"}}=? [ S ]'
                lines = [f'rewards "{name}"', *self._items(measure), "endrewards"]
            queries[measure.kind, measure.name] = query
            yield [_comment(f"{measure.kind}.{measure.name}: {query}"), *lines]

    def _items(self, measure: Measure) -> list[str]:
        items = [
            f"  [{label}] true : {self._spell(reward, 'double')};"
            for action, reward in measure.flows
            for label in self._labels.get(action, ())
        ]
        if measure.value is not ZERO or not items:
            items.insert(0, f"  true : {self._spell(measure.value, 'double')};")
        return items
