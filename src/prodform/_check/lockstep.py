"""The proof that automata which all step at once still reach every combination of values.

Each could be irreducible alone and yet keep in phase with another for ever. What breaks the
phase is standing still, so both arguments here look for it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from prodform._sets.spaces import Spaces
from prodform._terms import Ranges
from prodform.errors import LimitError
from prodform.expr import Expr, add, all_of, evaluate, substitute, var, where
from prodform.ir import Event, Model, Rule

_MAX_GRID = 200_000
_MAX_TRIES = 64


def slice_of(model: Model, part: Event, also: Iterable[str] = ()) -> Model:
    """One part as a model of its own, over the automata that it touches and `also` these."""
    automata = tuple(model[name] for name in dict.fromkeys((*part.writes, *part.reads, *also)))
    return Model(automata, (part,))


def is_one_class(spaces: Spaces, twin: Model, parts: list[Event]) -> bool:
    """`parts` come in dependency order, and the product has a positive stationary measure."""
    # If every part can always stay, any one can move alone, as in continuous time.
    lazy = all(_can_always_stay(part, spaces.ranges) for part in parts)
    if lazy and _fills(replace(twin, events=tuple(parts), assertions=()), spaces):
        return True
    return _has_standing_state(spaces, twin, parts)


def _fills(model: Model, spaces: Spaces) -> bool:
    """Whether a model in continuous time connects the whole of its automata's ranges."""
    try:
        polytope = Spaces(model, spaces.budget).described({}).polytope
    except LimitError:
        return False
    same = all(ends == spaces.ranges[name] for name, ends in polytope.ranges.items())
    return same and not polytope.constraints


def _staying(part: Event) -> Expr:
    """The weight with which a part changes nothing."""
    return add(
        *(
            where(all_of(rule.guard, *(new.eq(var(n)) for n, new in rule.updates)), rule.weight, 0)
            for rule in part.parts[0]
        )
    )


def _can_always_stay(part: Event, ranges: Ranges) -> bool:
    staying = _staying(part)
    ends = [ranges[name] for name in staying.variables]
    if not sum(math.log(high - low + 1) for low, high in ends) < math.log(_MAX_GRID):
        return False
    grid = np.ix_(*(np.arange(low, high + 1, dtype=np.int64) for low, high in ends))
    return bool(np.all(evaluate(staying, dict(zip(staying.variables, grid, strict=True))) > 0))


def _has_standing_state(spaces: Spaces, twin: Model, parts: list[Event]) -> bool:
    """Search for a state in which every part can stay, and can reach all of its own values while
    the parts before it stay. By induction over the order, the whole product is then connected."""
    state = dict(twin.initial)
    choices: list[Iterator[dict[str, int]]] = []
    tries = _MAX_TRIES * len(parts)
    while len(choices) < len(parts) and tries > 0:
        choices.append(_standing_values(spaces, twin, parts[len(choices)], state))
        while choices and (values := next(choices[-1], None)) is None:
            choices.pop()
        if not choices or values is None:
            return False
        state |= values
        tries -= 1
    return len(choices) == len(parts)


def _standing_values(
    spaces: Spaces, twin: Model, part: Event, state: dict[str, int]
) -> Iterator[dict[str, int]]:
    own = part.writes
    fixed = {name: state[name] for name in part.reads if name not in own}
    rules = tuple(
        Rule(
            substitute(rule.guard, fixed),
            substitute(rule.weight, fixed),
            tuple((name, substitute(new, fixed)) for name, new in rule.updates),
        )
        for rule in part.parts[0]
    )
    alone = part._replace(parts=(rules,))
    if _fills(slice_of(twin, alone), spaces):
        staying = _staying(alone)
        ends = (spaces.ranges[name] for name in own)
        spans = (range(int(low), int(min(high + 1, low + _MAX_TRIES))) for low, high in ends)
        for row in islice(product(*spans), _MAX_TRIES):
            values = dict(zip(own, row, strict=True))
            if evaluate(staying, values) > 0:
                yield values
