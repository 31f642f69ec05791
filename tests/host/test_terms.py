"""Intervals, tails, separated products and Kronecker terms, against evaluation at every point."""

import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings

from prodform._budget import Budget
from prodform._terms import Separator, arcs, interval, kronecker
from prodform._terms.separate import joined
from prodform._terms.tails import grows_polynomially, rational, settle, shape
from prodform.errors import LimitError
from prodform.expr import add, evaluate, parse
from prodform.ir import Builder, rule
from prodform.testing._oracle import _transitions
from support.random_expressions import expressions

RANGES = {"x": (-2, 2), "y": (0, 3), "n": (1, 2)}
ROWS = list(product(*(range(low, high + 1) for low, high in RANGES.values())))
BOX = dict(zip(RANGES, np.array(ROWS).T, strict=True))
OPEN = {"n": (0, math.inf)}
SEEDED = settings(derandomize=True, deadline=None, max_examples=150)


def on(tree, columns):
    return np.broadcast_to(evaluate(tree, columns), columns["n"].shape).astype(float)


@SEEDED
@given(expressions(list(RANGES)))
def test_intervals_and_products_hold_at_every_point(pair):
    tree, right = pair[0], on(pair[0], BOX)
    low, high = interval(tree, RANGES)
    assert low <= right.min()
    assert right.max() <= high
    for signed in (False, True):
        terms = [scale * joined(own) for scale, own in Separator(RANGES, signed=signed)(tree)]
        assert on(add(0, *terms), BOX) == pytest.approx(right, rel=1e-12, abs=1e-9)
        if not signed and right.min() >= 0:
            assert all(on(term, BOX).min() >= 0 for term in terms)


def test_an_interval_rounds_as_evaluation_does():
    assert interval(parse("floor(n / 49)"), {"n": (0, 49)}) == (0, 1)
    assert interval(parse("(n + 1) / (n + 2)"), OPEN) == (0, math.inf)


@SEEDED
@given(expressions(["n"]))
def test_a_function_equals_its_tail_from_its_threshold_on(pair):
    tree = pair[0]
    try:
        threshold, tail = settle(tree)
    except LimitError:
        assume(False)
    far = {"n": threshold + np.array([*range(12), 100, 1001])}
    assert on(tail, far) == pytest.approx(on(tree, far), rel=1e-12)
    if (function := rational(tail)) is not None:
        far = {"n": far["n"] + function.steady_from}
        assert (np.sign(on(tail, far)) == function.sign).all()


@pytest.mark.parametrize("tenths", range(1, 40))
def test_a_threshold_allows_for_rounding(tenths):
    test = parse(f"0.1 * n <= {tenths / 10}")
    threshold, tail = settle(test)
    assert evaluate(test, {"n": threshold}) == tail.value


@pytest.mark.parametrize(
    ("text", "period", "degree", "opaque"),
    [
        ("min(n, 7)", 1, 0, 0),
        ("n / (n + 1)", 1, 2, 0),
        ("(1 + mod(n, 2)) * (1 + mod(n + 1, 3)) * n", 6, 1, 0),
        ("n ^ 0.5", 1, 0, 1),
        ("min(n ^ 0.5, 4)", 1, 0, 0),
    ],
)
def test_shapes(text, period, degree, opaque):
    own = shape(parse(text))
    assert (own.period, own.degree, len(own.opaque)) == (period, degree, opaque)


@pytest.mark.parametrize("text", ["n > 3000000", "n - 2 * floor(n / 2)"])
def test_a_tail_that_cannot_be_told_is_refused(text):
    with pytest.raises(LimitError):
        shape(parse(text))


def test_growth():
    for text in ("n ^ 9", "n * 0.5 ^ n", "n / (1 + 2 ^ n)", "min(2 ^ n, 5) * n", "n * exp(-n)"):
        assert grows_polynomially(parse(text), OPEN), text
    for text in ("2 ^ n", "n ^ n", "1 / 0.5 ^ n", "exp(-n) ^ -1", "1 + log(2) * exp(n ^ 0.5)"):
        assert not grows_polynomially(parse(text), OPEN), text


@settings(SEEDED, max_examples=60)
@given(*[expressions(list(RANGES))] * 3)
def test_kronecker_terms_add_up_to_the_transitions(guard, weight, test):
    builder = Builder()
    for name, (low, high) in RANGES.items():
        builder.counter(name, high, low=low)
    first = [
        rule(weight[0] * weight[0], guard[0], {"x": "y - n"}),
        rule(2, "x < 2", {"x": "x + 1"}),
    ]
    builder.synchronise("go", first, [rule("n", test[0], {"y": "x > 0 ? 0 : y"}), rule(0.5)])
    model = builder.build()
    terms = kronecker(model, RANGES, Budget())
    for row in ROWS[::7]:
        state, right, found = dict(zip(RANGES, row, strict=True)), Counter(), Counter()
        for _, _, target, rate in _transitions(model, row):
            right[target] += rate
        for term in terms:
            choices = []
            for key, moves in term.operators.items():
                here = np.array([sum(times * state[name] for name, times in key)])
                choices.append([(key, *arc) for arc in zip(*arcs(moves, here)[1:], strict=True)])
            for choice in product(*choices):
                after = state | {key[0][0]: int(to) for key, to, _ in choice if len(key) == 1}
                found[tuple(after.values())] += term.coefficient * math.prod(c[2] for c in choice)
        assert dict(+found) == pytest.approx(dict(right), rel=1e-9)
