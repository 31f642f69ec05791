"""What a file means by what it leaves out. The reader fills it in, and the writer omits it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from prodform.expr import ONE, var
from prodform.ir import Automaton, Event, Measure

FORMAT = 1


def default_high(low: int | None, states: Sequence[str]) -> int | None:
    """Named states fill the range; a counter is unbounded."""
    return (low or 0) + len(states) - 1 if states else None


def default_initial(low: int | None, high: int | None) -> int:
    """The lowest value, or with no lower bound the value nearest to 0."""
    return min(0, high or 0) if low is None else low


def state_values(automaton: Automaton) -> dict[str, int]:
    """The value of each named state."""
    return {name: value for value, name in enumerate(automaton.states, automaton.low or 0)}


def default_measures(automata: Sequence[Automaton], events: Iterable[Event]) -> list[Measure]:
    """A counter's mean, a named state's probability, and an action's throughput."""
    measures = [Measure("mean", a.name, var(a.name)) for a in automata if not a.states]
    measures += [
        Measure("probability", f"{automaton.name}={state}", var(automaton.name).eq(value))
        for automaton in automata
        for state, value in state_values(automaton).items()
    ]
    actions = dict.fromkeys(event.action for event in events if event.action)
    return measures + [Measure("throughput", name, flows=((name, ONE),)) for name in actions]
