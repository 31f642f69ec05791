"""Expressions against plain Python, and through their own text."""

import math
import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings

from prodform.errors import InputError
from prodform.expr import MAX_DEPTH, const, evaluate, linear, parse, substitute, var
from support.random_expressions import expressions

NAMES = ["x", "cpu/buy", "true"]
STATES = [dict(zip(NAMES, row, strict=True)) for row in product((-2, 0, 1, 5), repeat=3)]
COLUMNS = {name: np.array([state[name] for state in STATES], dtype=np.int8) for name in NAMES}
SEEDED = settings(derandomize=True, deadline=None, max_examples=150)


def values(tree):
    return np.broadcast_to(evaluate(tree, COLUMNS), len(STATES)).tolist()


@SEEDED
@given(expressions(NAMES))
def test_an_expression_means_what_python_means_however_it_is_reached(pair):
    tree, plain = pair
    right = pytest.approx([float(plain(state)) for state in STATES], rel=1e-14)
    assert list(map(float, values(tree))) == right
    assert list(map(float, values(parse(str(tree))))) == right
    assert [float(evaluate(tree, state)) for state in STATES] == right
    assert float(substitute(tree, STATES[27]).value) == pytest.approx(float(plain(STATES[27])))
    assert pickle.loads(pickle.dumps(tree)) is tree
    if tree.is_whole:
        assert all(float(value).is_integer() for value in values(tree))
    if (form := linear(tree)) is not None:
        sums = [sum(w * state[n] for n, w in form[0].items()) + form[1] for state in STATES]
        assert sums == right


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 ^ 3 ^ 2", 512),
        ("-x ^ 2", -9),
        ("2 ^ -x", 0.125),
        ("x - (x - 1) - 1", 0),
        ("12 / x / 2", 2),
        ("12 / (x * 2)", 2),
        ("!x = 4 & x > 2 | false", True),
        ("x < 1 ? 1 : x < 2 ? 2 : 3", 3),
        ("mod(-x, 5)", 2),
        ("round(-x / 2)", -1),
        ("floor(0.1 * x * 30)", math.floor(0.1 * 3 * 30)),
        ("log(x * 27, x)", 4),
        ("x * 4000000000 * 4000000000", 4.8e19),
    ],
)
def test_precedence_and_rounding(text, value):
    tree = parse(text)
    assert evaluate(tree, {"x": 3}) == pytest.approx(value)
    assert parse(str(tree)) is tree


def test_what_is_undefined_is_a_value_and_not_an_exception():
    assert evaluate(parse("1 / x"), {"x": 0}) == math.inf
    assert math.isnan(evaluate(parse("mod(1, x)"), {"x": 0}))
    assert evaluate(parse("x > 0 ? 1 / x : 7"), {"x": 0}) == 7


def test_equal_expressions_are_one_object():
    assert parse("x + 1 + x - 1") is 2 * var("x")
    assert const(2.0) is const(2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5", "decimal comma"),
        ("flor(x)", "did you mean 'floor'"),
        ("mod(x)", "cannot take 1"),
        ("abs(" * (MAX_DEPTH + 5) + "x" + ")" * (MAX_DEPTH + 5), "nested"),
    ],
)
def test_bad_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)
