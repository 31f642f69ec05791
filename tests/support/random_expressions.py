"""Random expressions, each built twice: as a tree, and as a plain Python function of a state."""

import math
import operator

from hypothesis import strategies as st

from prodform.expr import call, const, table, var

NUMBERS = [0, 1, 2, 3, -1, -4, 49, 0.5, -1.5, 0.25]

_UNARY = {
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda x: math.floor(x + 0.5),
    "not": operator.not_,
}
_BINARY = {
    "+": operator.add,
    "*": operator.mul,
    "min": min,
    "max": max,
    "<": operator.lt,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
}


def _applied(op, function, *operands):
    tree = call(op, *(tree for tree, _ in operands))
    return tree, lambda state: function(*(plain(state) for _, plain in operands))


def _number(value):
    return const(value), lambda state: value


def _looked_up(index, values):
    def plain(state):
        return values[min(max(int(index[1](state)), 0), len(values) - 1)]

    return table(index[0], values), plain


def _grown(inner):
    def with_constant(op, function, constants):
        return st.builds(
            lambda a, b: _applied(op, function, a, _number(b)), inner, st.sampled_from(constants)
        )

    return st.one_of(
        st.builds(lambda op, a: _applied(op, _UNARY[op], a), st.sampled_from(list(_UNARY)), inner),
        st.builds(
            lambda op, a, b: _applied(op, _BINARY[op], a, b),
            st.sampled_from(["+", "+", "*", *_BINARY]),
            inner,
            inner,
        ),
        with_constant("/", operator.truediv, [2, 4, -8]),
        with_constant("mod", operator.mod, [2, 3]),
        with_constant("^", operator.pow, [2]),
        st.builds(
            lambda *args: _applied("if", lambda t, a, b: a if t else b, *args), inner, inner, inner
        ),
        st.builds(_looked_up, inner, st.lists(st.sampled_from(NUMBERS), min_size=2, max_size=4)),
    )


def expressions(names):
    """Their constants are dyadic, so that every operation on small numbers is exact."""
    variables = st.sampled_from(names).map(lambda name: (var(name), operator.itemgetter(name)))
    leaves = st.one_of(variables, variables, st.sampled_from(NUMBERS).map(_number))
    return st.recursive(leaves, _grown, max_leaves=7)
