"""The intermediate representation that every adapter writes and every solver reads."""

from prodform.ir._builder import Builder, rule
from prodform.ir._hints import Hint, Region, Station
from prodform.ir._model import Assertion, Automaton, Event, Measure, Model, Quotient, Rule
from prodform.ir._parts import Parts, Sum, primitive, sum_expr, sums_in
from prodform.ir._validate import validate

__all__ = [
    "Assertion",
    "Automaton",
    "Builder",
    "Event",
    "Hint",
    "Measure",
    "Model",
    "Parts",
    "Quotient",
    "Region",
    "Rule",
    "Station",
    "Sum",
    "primitive",
    "rule",
    "sum_expr",
    "sums_in",
    "validate",
]
