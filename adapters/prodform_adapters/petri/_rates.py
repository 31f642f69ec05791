"""Rates that come from outside the net's structure: `--rates`, `rates=` and SNAKES labels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

from prodform.errors import InputError, Position, suggest
from prodform.expr import Expr, const, parse, quote
from prodform.plugin import Source
from prodform_adapters.petri._net import Net, Timing, Transition


def with_rates(net: Net, source: Source) -> Net:
    """The net with an expression for every rate. The user's entries win over its own."""
    names = {name: const(value) for name, value in net.constants.items()} | net.token_counts()
    transitions = {transition.name: transition for transition in net.transitions}
    timings = {name: transition.timing for name, transition in transitions.items()}
    for name, value, position in _entries(source.rates):
        if name not in timings:
            raise InputError(
                f"a rate is given for '{name}', which is not a transition of this net"
                f"{suggest(name, timings)}. It has: {', '.join(list(timings)[:12]) or 'none'}",
                position,
            )
        timings[name] = Timing(_read(name, value, names, position), priority=timings[name].priority)
    missing = [transitions[name] for name, timing in timings.items() if timing.rate is None]
    if missing:
        raise _no_rates(missing, live=source.object is not None)
    for name, timing in timings.items():
        rate = _read(name, timing.rate, names, transitions[name].position)
        timings[name] = timing._replace(rate=rate)
    return replace(net, transitions=[t._replace(timing=timings[t.name]) for t in net.transitions])


def _entries(rates: object) -> list[tuple[str, object, Position | None]]:
    if isinstance(rates, Source):
        from prodform.reading import yaml_tree

        table = yaml_tree.load(rates.text, rates.file).as_map("a file of rates")
        entries: list[tuple[str, object, Position | None]] = []
        for key, value in table.pairs():
            if not isinstance(value, yaml_tree.Scalar) or value.is_empty:
                raise key.error(
                    f"the rate of '{key.text}' must be a number or an expression: "
                    "write one `transition: rate` to a line"
                )
            entries.append((key.text, value.text, key.position))
        return entries
    if rates is not None and not isinstance(rates, Mapping):
        raise InputError(
            f"rates must be a map such as {{'t1': 2.0}}, but is a {type(rates).__name__}"
        )
    return [(str(name), value, None) for name, value in (rates or {}).items()]


def _read(name: str, value: object, names: Mapping[str, Expr], position: Position | None) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return const(value if isinstance(value, int) else float(value))
    if not isinstance(value, str):
        raise InputError(
            f"the rate of '{name}' is {value!r:.60}: give a number, or a text such as '0.5 * p'",
            position,
        )
    try:
        rate = parse(value, names)
    except InputError as error:
        raise InputError(f"the rate of '{name}': {error.message}", position) from None
    if rate.is_test:
        raise InputError(f"the rate of '{name}' is a condition: give a number", position)
    return rate


def _no_rates(missing: list[Transition], live: bool) -> InputError:
    shown = ", ".join(f"'{transition.name}'" for transition in missing[:8])
    if len(missing) > 8:
        shown += f" and {len(missing) - 8} more"
    subject = f"transitions {shown} have" if len(missing) > 1 else f"transition {shown} has"
    first = missing[0].name
    remedy = (
        f"pass rates={{{first!r}: 2.0, ...}}, or set a label named 'rate'"
        if live
        else f"pass --rates FILE.yaml with a line such as `{quote(first)}: 2.0` for each "
        "(rates= in Python)"
    )
    return InputError(f"the {subject} no rate: {remedy}", missing[0].position)
