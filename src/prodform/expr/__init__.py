"""Expressions: one small tree for guards, rates, updates and measures, evaluated on arrays."""

from prodform.expr._format import quote
from prodform.expr._parse import parse
from prodform.expr._tree import (
    FALSE,
    MAX_DEPTH,
    ONE,
    TRUE,
    ZERO,
    Expr,
    add,
    all_of,
    any_of,
    call,
    const,
    multiply,
    table,
    var,
    where,
)
from prodform.expr._walk import conjuncts, evaluate, linear, nodes, rebuild, substitute

__all__ = [
    "FALSE",
    "MAX_DEPTH",
    "ONE",
    "TRUE",
    "ZERO",
    "Expr",
    "add",
    "all_of",
    "any_of",
    "call",
    "conjuncts",
    "const",
    "evaluate",
    "linear",
    "multiply",
    "nodes",
    "parse",
    "quote",
    "rebuild",
    "substitute",
    "table",
    "var",
    "where",
]
