"""Copies of a component, held as one counter for each local state."""

from __future__ import annotations

from functools import cached_property

from prodform.expr import Expr, add, call, const, where
from prodform.ir import Rule
from prodform_adapters.pepa._components import Activity, apparent_rate
from prodform_adapters.pepa._offers import Move, Offer, Pace, somewhere


class _CopiesOffer(Offer):
    """One action of `copies` components, of which `counts[s]` are in the local state s."""

    def __init__(
        self, activities: dict[int, list[Activity]], counts: list[Expr], copies: int
    ) -> None:
        self._activities, self._counts, self._copies = activities, counts, copies
        self._rates = {source: apparent_rate(offered) for source, offered in activities.items()}
        self.position = next(iter(activities.values()))[0].position

    @cached_property
    def active(self) -> Expr:
        return self._offers(passive=False)

    @cached_property
    def passive(self) -> Expr:
        return self._offers(passive=True)

    def _offers(self, passive: bool) -> Expr:
        return somewhere(
            (self._counts[source] > 0, const(any(a.passive == passive for a in offered)))
            for source, offered in self._activities.items()
        )

    @cached_property
    def _ready(self) -> Expr:
        """How many copies offer the action."""
        if len(self._activities) == len(self._counts):
            return const(self._copies)
        return add(*(self._counts[source] for source in self._activities))

    def _transfer(self, activity: Activity, copies: int) -> tuple[tuple[str, Expr], ...]:
        source, target = self._counts[activity.source], self._counts[activity.target]
        if activity.source == activity.target:
            return ()
        return (source.value, source - copies), (target.value, target + copies)


class AnyCopy(_CopiesOffer):
    """The copies do not cooperate on the action: one of them moves."""

    @cached_property
    def enabled(self) -> Expr:
        return self._ready > 0

    @cached_property
    def rate(self) -> Expr:
        rates = set(self._rates.values())
        if len(rates) == 1:
            return rates.pop() * self._ready
        return add(*(rate * self._counts[source] for source, rate in self._rates.items()))

    @property
    def total(self) -> Expr:
        return self.rate

    @cached_property
    def bounds(self) -> tuple[float, float]:
        fewest = self._copies if self._ready.is_constant else 1
        return fewest * min(self._rates.values()), self._copies * max(self._rates.values())

    def moves(self, pace: Pace) -> list[Move]:
        wanted = pace(self.rate)
        rules = (
            Rule(
                self._counts[source] > 0,
                self._weight(activity, wanted),
                self._transfer(activity, 1),
                activity.position,
            )
            for source, offered in self._activities.items()
            for activity in offered
        )
        return [(tuple(rules),)]

    def _weight(self, activity: Activity, wanted: Expr) -> Expr:
        count = self._counts[activity.source]
        if wanted is self.rate:
            return activity.rate * count
        if len(self._rates) == 1:
            return activity.rate / self._rates[activity.source] * wanted
        if self.rate.is_constant:
            return activity.rate * (wanted / self.rate) * count
        return activity.rate * wanted * count / self.rate


class EveryCopy(_CopiesOffer):
    """The copies cooperate on the action: all of them move."""

    @staticmethod
    def fits(activities: dict[int, list[Activity]]) -> bool:
        """Whether counts can follow the move: no state has a choice, and all are of one kind."""
        kinds = {activity.passive for offered in activities.values() for activity in offered}
        return len(kinds) == 1 and all(len(offered) == 1 for offered in activities.values())

    @cached_property
    def enabled(self) -> Expr:
        return self._ready >= self._copies

    @cached_property
    def rate(self) -> Expr:
        fastest = self.bounds[1]
        return call(
            "min", *(where(self._counts[s] > 0, r, fastest) for s, r in self._rates.items())
        )

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return min(self._rates.values()), max(self._rates.values())

    def moves(self, pace: Pace) -> list[Move]:
        return [((Rule(self.enabled, pace(self.rate), self._updates(), self.position),),)]

    def _updates(self) -> tuple[tuple[str, Expr], ...]:
        activities = [offered[0] for offered in self._activities.values()]
        if len(activities) == 1:
            return self._transfer(activities[0], self._copies)
        arriving: dict[int, list[Expr]] = {source: [] for source in self._activities}
        for activity in activities:
            arriving.setdefault(activity.target, []).append(self._counts[activity.source])
        after = ((self._counts[state], add(*counts)) for state, counts in arriving.items())
        return tuple((count.value, value) for count, value in after if value is not count)
