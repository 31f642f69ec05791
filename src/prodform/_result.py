"""The result of a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from decimal import Decimal
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from prodform import _summary
from prodform._certificate import Certificate
from prodform._distribution import Distribution, Measures
from prodform._files import write_text
from prodform._outcomes import Accuracy
from prodform.errors import InputError, LimitError, suggest
from prodform.expr import Expr, all_of, parse, var
from prodform.ir import Model

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A verdict and long-run figures, each with its standing.

    `product_form` is True only with a certificate that the host proved, False only when no form
    can exist, and None otherwise. `states` is a count, `math.inf`, or None when not counted.
    Marginals and probabilities have the same `accuracy` as the measures.
    """

    model: Model
    product_form: bool | None
    accuracy: Accuracy | None = None
    solver: str | None = None
    check: str | None = None
    certificate: Certificate | None = None
    states: int | float | None = None
    measures: Measures = field(default_factory=dict)
    bounds: Mapping[str, Mapping[str, tuple[float, float]]] | None = None
    bounds_of: str | None = None
    attempts: list[dict[str, Any]] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _distribution: Distribution | None = None

    def __repr__(self) -> str:
        return (
            f"<Result for {self.model.name!r}: product_form={self.product_form}, "
            f"accuracy={self.accuracy!r}, solver={self.solver!r}>"
        )

    def _probabilities(self) -> Distribution:
        if self._distribution is None:
            source = (
                f"'{self.solver}' gave measures only" if self.measures else "nothing was solved"
            )
            raise LimitError(f"this result holds no distribution: {source}")
        return self._distribution

    def _automaton(self, name: str) -> str:
        if name not in self.model.index:
            raise InputError(f"unknown automaton '{name}'{suggest(name, self.model.index)}")
        return name

    def first_value(self, name: str) -> int:
        """The value at index 0 of `marginal` and `tail`: 0, unless the automaton goes below it."""
        return min(0, self._probabilities().marginal(self._automaton(name))[0])

    def marginal(self, name: str) -> NDArray[np.float64]:
        """P(name = k), indexed by k. It ends where the mass left is below rounding."""
        first, chances = self._probabilities().marginal(self._automaton(name))
        return np.concatenate((np.zeros(max(first, 0)), chances))

    def tail(self, name: str) -> NDArray[np.float64]:
        """P(name >= k), indexed by k."""
        return np.cumsum(self.marginal(name)[::-1])[::-1]

    def expect(self, function: Expr | str) -> float:
        """The long-run mean of an expression over the automata and the model's constants."""
        if isinstance(function, str):
            names: dict[str, Any] = {
                **self.model.constants,
                **{name: var(name) for name in self.model.index},
            }
            function = parse(function, names)
        for name in function.variables:
            self._automaton(name)
        return float(self._probabilities().expect([function])[0])

    def probability(self, condition: Expr | str | Mapping[str, int | str]) -> float:
        """The probability of a test such as "n1 + n2 > 5", or of values such as {"n1": 0}."""
        if isinstance(condition, Mapping):
            tests = [var(name).eq(self._value(name, value)) for name, value in condition.items()]
            return self.expect(all_of(*tests))
        return self.expect(
            f"({condition}) != 0" if isinstance(condition, str) else all_of(condition)
        )

    def _value(self, name: str, value: int | str) -> int:
        automaton = self.model[self._automaton(name)]
        if not isinstance(value, str):
            return int(value)
        if value not in automaton.states:
            raise InputError(f"'{name}' has no state '{value}'{suggest(value, automaton.states)}")
        return (automaton.low or 0) + automaton.states.index(value)

    def dependency_graph(self) -> Any:
        """Which automata read or move with which, as a networkx directed graph."""
        from prodform.views.graph import dependency_graph

        return dependency_graph(self.model)

    @property
    def formula(self) -> str | None:
        """The product form in the model's own names, such as "π ∝ 0.4^cpu · 0.75^disk"."""
        form = _summary.form(self)
        return None if form is None else form.text()

    def save_certificate(self, path: str | PathLike[str]) -> None:
        """Write the certificate as JSON, for `verify`."""
        from prodform._certificate.stored import dumps

        if self.certificate is None:
            raise InputError("there is no certificate to save: no product form was proved")
        write_text(path, dumps(self.model, self.certificate, self.solver))

    def save_report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML page. This needs the `report` extra."""
        from prodform._report import result_page

        write_text(path, result_page(self))

    def _repr_html_(self) -> str:
        from prodform._report import notebook_view

        return notebook_view(self)

    def to_dict(self, *, marginals: bool = False) -> dict[str, Any]:
        """The result as `--json` prints it."""
        data: dict[str, Any] = {
            "format": FORMAT,
            "product_form": self.product_form,
            "accuracy": self.accuracy,
            "solver": self.solver,
            "check": self.check,
            "states": _count_text(self.states),
            "measures": {kind: dict(values) for kind, values in self.measures.items()},
        }
        if self.bounds is not None:
            data["bounds"] = {
                kind: {name: list(pair) for name, pair in values.items()}
                for kind, values in self.bounds.items()
            }
            data["bounds_of"] = self.bounds_of
        if marginals:
            data["marginals"] = {name: self._marginal_entry(name) for name in self.model.index}
        rest = {"attempts": self.attempts, "details": self.details, "warnings": self.warnings}
        return data | deepcopy(rest)

    def _marginal_entry(self, name: str) -> dict[str, Any]:
        first, chances = self._probabilities().marginal(name)
        return {"first": int(first), "probabilities": chances.tolist()}


def _count_text(states: int | float | None) -> str | None:
    if states is None:
        return None
    if states == math.inf:
        return "infinite"
    # Decimal has no limit on digits, unlike int.
    return format(Decimal(states), "f")
