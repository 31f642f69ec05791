"""Markov fields: reversible models in which one automaton moves at a time, watching a few others.

Detailed balance says that log π(y) - log π(x) = log q(x, y) - log q(y, x) for every move. If π is
a product of factors, that is linear in their logarithms, and it involves only the factors of the
automaton that moves. So the equations come from each neighbourhood, never from the state space.
The rates may have any shape: Glauber's, Metropolis's, or a table.
"""

import math
from collections import defaultdict
from itertools import product

import numpy as np

from prodform.errors import LimitError
from prodform.expr import evaluate
from prodform.plugin import Certificate, Declined, Factor, hookimpl

order = 850  # After the built-in theorems, which cost less, and before the general methods.

MAX_NEIGHBOURHOOD = 4096


@hookimpl
def prodform_test_product_form(model, context):
    if model.time != "continuous" or model.has_immediate_events:
        return Declined("it needs continuous time and no immediate events")
    movers = defaultdict(list)
    for event in model.events:
        if len(event.writes) > 1 or len(event.parts) > 1:
            return Declined(f"{event.label} is not one automaton's move", position=event.position)
        for name in event.writes:
            movers[name].append(event)
    equations = []
    for name, events in movers.items():
        context.budget.tick()
        # A factor may range over one automaton, or over a sum that the model reads.
        parts = [((name, 1),), *(pairs for pairs in context.parts.sums if name in dict(pairs))]
        seen = {n for e in events for n in e.reads} | {n for pairs in parts for n, _ in pairs}
        names = [name, *sorted(seen - {name})]
        rates = _rates(model, names, events)
        for (x, y), rate in rates.items():
            if (y, x) not in rates:
                where = model.describe(dict(zip(names, x, strict=True)))
                return Declined(f"the move of {name} from {where} to {y[0]} has no reverse")
            if x < y:
                before, after = (_arguments(parts, names, state) for state in (x, y))
                equations.append((before, after, math.log(rate / rates[y, x])))
    return _fit(equations) if equations else Declined("nothing moves")


def _rates(model, names, events):
    """The rate from x to y, for the states of a neighbourhood in which `names[0]` moves."""
    automata = [model[name] for name in names]
    sizes = [math.inf if None in (a.low, a.high) else a.high - a.low + 1 for a in automata]
    if math.prod(sizes) > MAX_NEIGHBOURHOOD:
        # The host records a LimitError as a refusal, and goes on to the next solver.
        raise LimitError(f"{names[0]} and what it reads have over {MAX_NEIGHBOURHOOD:,} states")
    rates = defaultdict(float)
    for state in product(*(range(a.low, a.high + 1) for a in automata)):
        values = dict(zip(names, state, strict=True))
        for rule in (rule for event in events for rule in event.parts[0] if rule.updates):
            if evaluate(rule.guard, values) and (rate := evaluate(rule.weight, values)) > 0:
                rates[state, (int(evaluate(rule.updates[0][1], values)), *state[1:])] += rate
    return rates


def _arguments(parts, names, state):
    """Each part with its value in the state. Such a pair names one unknown logarithm."""
    values = dict(zip(names, state, strict=True))
    return [(pairs, sum(weight * values[n] for n, weight in pairs)) for pairs in parts]


def _fit(equations):
    """Factors with Σ log g(after) - Σ log g(before) = log ratio in every equation."""
    # Imported here, since prodform loads every plugin on every run.
    from scipy.sparse import dok_array
    from scipy.sparse.linalg import lsqr

    keys = sorted({key for before, after, _ in equations for key in before + after})
    column = {key: place for place, key in enumerate(keys)}
    matrix = dok_array((len(equations), len(keys)))
    for row, (before, after, _) in enumerate(equations):
        for old, new in zip(before, after, strict=True):
            matrix[row, column[old]], matrix[row, column[new]] = -1, 1
    matrix, ratios = matrix.tocsr(), np.array([ratio for *_, ratio in equations])
    logs = lsqr(matrix, ratios, atol=1e-15, btol=1e-15, iter_lim=20 * len(keys))[0]
    misfit = np.abs(matrix @ logs - ratios).max()
    if not misfit < 1e-11:
        return Declined(f"no factors give detailed balance: the best miss by {misfit:.2g}", True)
    tables = defaultdict(dict)
    for (pairs, value), log in zip(keys, logs, strict=True):
        tables[pairs][value] = log
    factors = [
        Factor(pairs, [own.get(v, 0) for v in range(min(own), max(own) + 1)], start=min(own))
        for pairs, own in tables.items()
    ]
    return Certificate(factors, {"equations": len(equations)})
