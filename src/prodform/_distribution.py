"""The interface to a long-run distribution, however it is held."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from prodform.expr import Expr, var, where
from prodform.ir import Measure, Model, Quotient

Measures: TypeAlias = dict[str, dict[str, float]]


class Distribution(ABC):
    """Long-run probabilities. A method raises `LimitError` for what it cannot compute."""

    @abstractmethod
    def expect(self, functions: Sequence[Expr]) -> NDArray[np.float64]:
        """The mean of each function of the state. A test counts as 0 or 1."""

    @abstractmethod
    def marginal(self, name: str) -> tuple[int, NDArray[np.float64]]:
        """A first value, and the probabilities of the automaton's values from there upwards.

        An unbounded counter's array ends where the mass left is below rounding.
        """

    def by_value(self, name: str, functions: Sequence[Expr]) -> tuple[int, NDArray[np.float64]]:
        """A first value, and each function's mean (rows) given each value of the automaton from
        there upwards (columns). It is 0 where the value is impossible."""
        first, chances = self.marginal(name)
        tests = [var(name).eq(first + place) for place in range(chances.size)]
        joint = self.expect([where(test, f, 0) for f in functions for test in tests])
        joint = joint.reshape(len(functions), chances.size)
        return first, np.divide(joint, chances, out=np.zeros_like(joint), where=chances > 0)

    def measures(self, model: Model) -> Measures:
        """Every measure that the model asks for."""
        direct = [measure for measure in model.measures if isinstance(measure, Measure)]
        return tabulate(model, self.expect([model.integrand(measure) for measure in direct]))


def tabulate(model: Model, values: Sequence[float] | NDArray[np.float64]) -> Measures:
    """Arrange one value for each `Measure` of the model by kind and name, and add the quotients."""
    table: Measures = {}
    remaining = iter(values)
    for measure in model.measures:
        if isinstance(measure, Quotient):
            above, below = (table[k][name] for k, name in (measure.numerator, measure.denominator))
            value = above / below if below else 0.0
        else:
            value = float(next(remaining)) + 0.0
        table.setdefault(measure.kind, {})[measure.name] = value
    return table
