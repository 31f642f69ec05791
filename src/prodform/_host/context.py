"""What the host lends to a solver for one run on one model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from prodform._budget import Budget
from prodform._sets.spaces import Spaces
from prodform.ir import Model, Parts

if TYPE_CHECKING:
    from prodform._certificate import Certificate
    from prodform._chain import Chain
    from prodform._distribution import Distribution
    from prodform._host.registry import Host
    from prodform._result import Result

T = TypeVar("T")


class Context:
    """Budgets, options and shared work. Whatever it computes is computed once.

    `chosen` names the solvers that the user asked for, and is empty under the default order.
    `options` holds the user's settings, such as "tolerance".
    """

    def __init__(
        self,
        host: Host,
        model: Model,
        budget: Budget,
        options: Mapping[str, Any] | None = None,
        chosen: tuple[str, ...] = (),
    ) -> None:
        self.model, self.budget, self.chosen = model, budget, chosen
        self.options = dict(options or {})
        self.parts = Parts(model)
        self._host = host
        self._spaces = Spaces(model, budget)
        self._shared: dict[Callable[[Context], Any], Any] = {}

    def _for_part(self, model: Model) -> Context:
        part = Context(self._host, model, self.budget, self.options, self.chosen)
        part.parts = Parts(model, self.model)
        return part

    def once(self, compute: Callable[[Context], T]) -> T:
        """`compute(context)`, remembered, so that hooks and solvers can share a result."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        return self._shared[compute]

    def chain(self, limit: int | None = None) -> Chain:
        """The listed chain. Raises `LimitError` past `limit` states, or past the budget."""
        return self._spaces.chain(limit)

    def weigh(self, certificate: Certificate) -> Distribution:
        """The product of the factors, normalised over the reachable set, but not checked.

        Raises `LimitError` where the set is out of reach.
        """
        return self._spaces.weigh(certificate)

    def solve(self, model: Model, *, verdict_only: bool = False) -> Result:
        """Hand a sub-model back to the host, which uses the default order and this budget."""
        from prodform._host.pipeline import run

        context = Context(self._host, model, self.budget, self.options)
        return run(context, verdict_only=verdict_only)
