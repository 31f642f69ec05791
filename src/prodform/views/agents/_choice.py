"""Which automata make up an agent."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from prodform._certificate import Certificate
from prodform._host.context import Context
from prodform._outcomes import Declined
from prodform.views.agents._moves import Unsuitable

Partition = list[tuple[str, ...]]


def first_fit(
    context: Context, certify: Callable[[Context, Partition], Certificate]
) -> Certificate | Declined:
    """Try `certify` with each automaton as an agent, and then with whole modules.

    If it raises `Unsuitable` every time, the last of the closest refusals is returned.
    """
    declined = Declined("the model has no automata")
    for partition in _partitions(context):
        try:
            return certify(context, partition)
        except Unsuitable as error:
            if error.declined.close or not declined.close:
                declined = error.declined
    return declined


def _partitions(context: Context) -> Iterator[Partition]:
    model = context.model
    if model.automata:
        yield [(name,) for name in model.index]
    # A table cannot hold an unbounded counter, so a module with one stays apart.
    bounded = (g for g in context.parts.groups if all(model[name].high is not None for name in g))
    whole = {name: names for names in bounded for name in names}
    if whole:
        yield list(dict.fromkeys(whole.get(name, (name,)) for name in model.index))
