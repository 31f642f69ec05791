"""Short ways to write a network of queues, and to ask the algebraic check about it."""

from prodform._budget import Budget
from prodform._check import methods
from prodform._check.finding import Accepted
from prodform._sets.spaces import Spaces
from prodform.ir import Builder
from prodform.plugin import Certificate


def model_of(counters, *events, time="continuous"):
    """`counters` maps names to `high` or `(high, initial)`; an event is (rate, guard, updates)."""
    builder = Builder(time=time)
    for name, ends in counters.items():
        high, initial = ends if isinstance(ends, tuple) else (ends, 0)
        builder.counter(name, high, initial=initial)
    for number, event in enumerate(events):
        builder.event(f"e{number}", *event)
    return builder.build()


def queue(name, up, down, room=True):
    """The arrivals and services of one queue."""
    return (up, room, {name: f"{name} + 1"}), (down, f"{name} > 0", {name: f"{name} - 1"})


def hop(source, target, rate, also="true"):
    updates = {source: f"{source} - 1", target: f"{target} + 1"}
    return rate, f"{source} > 0 & ({also})", updates


def by_algebra(model, *factors):
    spaces = Spaces(model, Budget())
    return methods._attempt(lambda: methods._by_algebra(spaces, Certificate(factors)))


def by_any_method(model, *factors):
    return methods._check(Spaces(model, Budget()), Certificate(factors))


def proves(model, *factors):
    return isinstance(by_algebra(model, *factors), Accepted)
