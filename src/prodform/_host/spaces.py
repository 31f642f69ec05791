"""The ways to hold a model's reachable set, each built at most once in a run."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from prodform._budget import Budget
from prodform._certificate import Certificate, Factor
from prodform._distribution import Distribution
from prodform._sets.invariants import Constraint, conserved_sums, implied_ranges
from prodform._terms import Ranges, span
from prodform.errors import InputError, LimitError
from prodform.ir import Model

if TYPE_CHECKING:
    from prodform._chain import Chain, Explorer

T = TypeVar("T")


class Spaces:
    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self.budget = model, budget
        self._limit = budget.max_states
        self._chain: Chain | None = None
        self._faults: list[InputError] = []

    def own_work(self, work: Callable[[], T]) -> T:
        """Do the host's work for a solver. An error that it finds in the model ends the run."""
        try:
            return work()
        except InputError as error:
            self._faults.append(error)
            raise

    def is_fault(self, error: InputError) -> bool:
        return error in self._faults

    @cached_property
    def conserved(self) -> list[Constraint]:
        return conserved_sums(self.model)

    @cached_property
    def ranges(self) -> Ranges:
        return implied_ranges(self.model, self.conserved)

    @property
    def is_bounded(self) -> bool:
        return all(math.isfinite(high - low) for low, high in self.ranges.values())

    @cached_property
    def _explorer(self) -> Explorer:
        from prodform._chain import Explorer

        return Explorer(self.model, self.budget)

    def list_at_most(self, limit: int) -> None:
        self._limit = min(self._limit, limit)

    def chain(self, limit: int | None = None) -> Chain:
        limit = min(limit or self._limit, self._limit)
        self._chain = self.own_work(lambda: self._explorer.run(limit))
        return self._chain

    def weigh(self, certificate: Certificate) -> Distribution:
        raise LimitError("not yet")

    def known_count(self) -> int | float | None:
        return None if self._chain is None else self._chain.size

    def warnings(self) -> list[str]:
        return [] if self._chain is None else list(self._chain.warnings)

    def is_trivial(self, certificate: Certificate, states: int | float | None) -> bool:
        """Whether the form has one factor, or so many free values that any distribution fits."""
        sizes = {}
        for factor in certificate.factors:
            if isinstance(factor, Factor):
                low, high = span(factor.over, self.ranges)
                sizes[factor.over] = (
                    high - low + 1 if factor.ratio is not None else factor.logs.size
                )
            else:
                sizes[tuple((name, 0) for name in factor.names)] = factor.logs.size
        covered = {name for factor in certificate.factors for name in factor.names}
        free = [size - 1 for size in sizes.values() if size > 1]
        free += [
            high - low for n, (low, high) in self.ranges.items() if n not in covered and high > low
        ]
        return len(free) <= 1 or (states not in (None, math.inf) and sum(free) + 1 >= states)
