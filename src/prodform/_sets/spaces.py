"""The ways to hold a model's reachable set, each built at most once in a run."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from prodform._budget import Budget
from prodform._certificate import Certificate, Factor
from prodform._distribution import Distribution
from prodform._sets.corner import surely_more_than
from prodform._sets.independent import independent_parts
from prodform._sets.invariants import Constraint, conserved_sums, implied_ranges
from prodform._summary import count_in_words
from prodform._terms import Ranges, Term, kronecker
from prodform.errors import InputError, LimitError
from prodform.ir import Model, Sum

if TYPE_CHECKING:
    from prodform._chain import Chain, Explorer
    from prodform._diagram import Diagram
    from prodform._sets.described import DescribedSet
    from prodform._sets.polytope import Polytope
    from prodform._sets.weights import Weight

T = TypeVar("T")

_INSTALMENTS = ((30_000, 0.02), (1_000_000, 1.0))
"""States to list, and then the share of a diagram's usual effort to spend on counting them all."""
_SEARCHED_FOR_FAULTS = 300_000
_MODEST_BOX, _MODEST_FIRST = 1e18, 500_000
"""Ranges with fewer combinations than this seldom hide too many states, so list more at first."""


class Spaces:
    """A listing, a description and a diagram of one model. Each raises `LimitError` where it is
    out of reach, and `InputError` for a fault that it finds in the model.

    `limit` is the most states that may be listed.
    """

    def __init__(self, model: Model, budget: Budget) -> None:
        self.model, self.budget = model, budget
        self.limit = budget.max_states
        self._chain: Chain | None = None
        self._diagram: Diagram | None = None
        self._effort = 0.0
        self._refusals: dict[float, str] = {}
        self._polytope: Polytope | None = None
        self._drawn: Diagram | None = None
        self._faults: list[InputError] = []
        self._at_least: int | float = 0
        self._confirmed: Polytope | None = None

    def own_work(self, work: Callable[[], T]) -> T:
        """Do the host's work for a solver. An error that it finds in the model ends the run."""
        try:
            return work()
        except InputError as error:
            self._faults.append(error)
            raise

    def raise_if_fault(self, error: InputError) -> None:
        """A solver blames the model. End the run only if the host meets a fault in it too."""
        if error in self._faults:
            raise error
        with suppress(LimitError):
            self._explorer.run(min(self.budget.max_states, _SEARCHED_FOR_FAULTS))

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
    def independent_parts(self) -> list[Model]:
        return independent_parts(self.model)

    @cached_property
    def _explorer(self) -> Explorer:
        from prodform._chain import Explorer

        return Explorer(self.model, self.budget)

    def chain(self, limit: int | None = None) -> Chain:
        limit = min(limit or self.limit, self.limit)
        if self._chain is None:
            if self._is_endless:
                raise LimitError("the model has infinitely many states, which cannot be listed")
            if self._at_least > limit:
                raise LimitError(f"the model has more than {limit:,} states (--max-states)")
            self._refuse_early(limit)
        self._chain = self.own_work(lambda: self._explorer.run(limit))
        return self._chain

    def confirm(self, polytope: Polytope) -> None:
        """A positive form balances on this description, so all of its states are reached."""
        self._confirmed = polytope

    def proved(self, states: int | float | None) -> None:
        """A certificate was accepted. Only a description leaves the states uncounted."""
        if states is None and self._confirmed is not None:
            states = self._confirmed.count_at_least()
        self._at_least = states or 0

    @property
    def is_listed(self) -> bool:
        return self._chain is not None

    def _refuse_early(self, limit: int) -> None:
        """List a little, then ask a diagram whether the rest can fit, in growing instalments."""
        if limit <= _INSTALMENTS[0][0]:
            return
        box = sum(math.log(high - low + 1) for low, high in self.ranges.values() if high > low)
        if box <= math.log(limit):
            return
        if surely_more_than(self.model, self.ranges, limit):
            raise LimitError(f"the model has more than {limit:,} states (--max-states)")
        for listed, effort in _INSTALMENTS:
            if box < math.log(_MODEST_BOX):
                listed = max(listed, min(_MODEST_FIRST, limit // 2))
            if limit <= listed or (self._diagram is not None and self._diagram.count <= limit):
                return
            if self._diagram is None:
                with suppress(LimitError):
                    self.own_work(partial(self._explorer.run, listed))
                    return
            try:
                diagram = self.diagram(effort)
            except LimitError:
                continue
            # A count that is only an upper bound must be far out before it is believed.
            if diagram.count > limit * (1 if diagram.directed else 1000):
                size = count_in_words(diagram.count)
                raise LimitError(f"the model has {size} states, and --max-states is {limit:,}")

    @cached_property
    def _is_endless(self) -> bool:
        from prodform._sets.endless import is_endless

        return is_endless(self.model, self.ranges)

    def diagram(self, effort: float = 1.0) -> Diagram:
        if self._diagram is None or (not self._diagram.directed and effort > self._effort):
            from prodform._diagram import reachable

            if effort in self._refusals:
                raise LimitError(self._refusals[effort])
            try:
                self._diagram = self.own_work(lambda: reachable(self.model, self.budget, effort))
            except LimitError as error:
                self._refusals[effort] = error.message
                raise
            self._effort = effort
        return self._diagram

    @cached_property
    def _terms(self) -> list[Term]:
        return kronecker(self.model, self.ranges, self.budget)

    def described(self, weights: Mapping[Sum, Weight], tolerance: float = 0.0) -> DescribedSet:
        """The set as a polytope that is proved closed, and connected if direction is ignored."""
        from prodform._sets.connect import unconnected
        from prodform._sets.described import DescribedSet

        model = self.model
        if model.time == "discrete" or model.has_immediate_events or model.initial_test is not None:
            raise LimitError("it takes continuous time, timed events and a single initial state")
        space = DescribedSet(model, self._terms, self.ranges, self.conserved, weights, tolerance)
        if apart := unconnected(space):
            raise LimitError(f"not every value of {', '.join(apart[:4])} is shown to be reached")
        self._polytope = space.polytope
        return space

    def weigh(self, certificate: Certificate) -> Distribution:
        """Any product of factors, normalised over the set.

        Until a certificate is accepted, a description may hold states that are never reached,
        so it is the last resort.
        """
        from prodform._diagram import DiagramDistribution

        factors = [factor for factor in certificate.factors if isinstance(factor, Factor)]
        if self.model.automata and len(factors) == len(certificate.factors):
            if self._confirmed is None and self.is_bounded:
                with suppress(LimitError):
                    return DiagramDistribution(self.diagram(), factors, self.budget)
            with suppress(LimitError):
                self._polytope = self._polytope or self.described({}).polytope
            if self._polytope is not None:
                return self._weigh_described(self._polytope, factors)
        return self.weigh_listed(certificate)

    def weigh_proved(self, certificate: Certificate) -> Distribution:
        """An accepted certificate, normalised over a set known to hold no unreachable state."""
        from prodform._diagram import DiagramDistribution

        factors = [factor for factor in certificate.factors if isinstance(factor, Factor)]
        if not self.model.automata or len(factors) < len(certificate.factors):
            return self.weigh_listed(certificate)
        if self._confirmed is not None:
            return self._weigh_described(self._confirmed, factors)
        diagram = self.diagram()
        if not (diagram.directed or diagram.count == self._at_least):
            raise LimitError("the diagram of its states may hold some that are never reached")
        return DiagramDistribution(diagram, factors, self.budget)

    def weigh_listed(self, certificate: Certificate) -> Distribution:
        chain = self.chain()
        logs = certificate.log_weight(chain.columns)
        weights = np.broadcast_to(np.exp(logs - logs.max()), chain.size)
        return chain.distribution(weights / weights.sum())

    def _weigh_described(self, polytope: Polytope, factors: list[Factor]) -> Distribution:
        from prodform._diagram import DiagramDistribution, from_constraints
        from prodform._sets.growth import require_summable
        from prodform._sets.product import ProductDistribution
        from prodform._sets.weights import weights_by_coordinate

        if polytope.is_finite:
            if self._drawn is None:
                limits = [Constraint(key, *ends) for key, ends in polytope.constraints.items()]
                self._drawn = from_constraints(polytope.ranges, limits, self.budget)
            return DiagramDistribution(self._drawn, factors, self.budget)
        weights = weights_by_coordinate(factors, polytope.ranges)
        require_summable(self.model, polytope, weights)
        return ProductDistribution(polytope, weights, self.budget, diagrams=True)

    def known_count(self, *, certified: bool) -> int | float | None:
        """The number of states, if the run has come upon it."""
        if self._chain is not None:
            return self._chain.size
        if self._diagram is not None and self._diagram.directed:
            return self._diagram.count
        if self._drawn is not None and certified:
            return self._drawn.count
        return math.inf if self._is_endless else None

    def warnings(self) -> list[str]:
        return [] if self._chain is None else list(self._chain.warnings)
