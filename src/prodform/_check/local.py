"""Local balance: flows that are the same function of the state must cancel among themselves.

On a queueing network each group is the flow through one station, and the test is the traffic
equations. On a reversible chain it pairs each event with its reverse.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from prodform._check.cuts import worst_cut
from prodform._sets.axes import Profile
from prodform._sets.described import Monomial
from prodform.ir import Event, Sum

_TINY = float(np.finfo(float).tiny)


@dataclass
class Group:
    """The flows that are multiples of one product of functions."""

    place: int
    profiles: dict[Sum, Profile]
    inflows: list[float] = field(default_factory=list)
    outflows: list[float] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)

    def totals(self) -> tuple[float, float]:
        return math.fsum(self.inflows), math.fsum(self.outflows)


class Ledger:
    """Sorts flows into groups. Two functions are the same if they agree at every point to within
    the tolerance, so that a fault in one rare state keeps them apart. `residual` is the largest
    relative difference that it has let pass."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance, self.residual = tolerance, 0.0
        self._normal: dict[Profile, tuple[Profile, float]] = {}
        self._alike: dict[tuple[object, ...], list[Profile]] = {}
        self._groups: dict[frozenset[tuple[Sum, Profile]], Group] = {}
        self._links: list[tuple[int, int, float, float]] = []

    def enter(self, event: Event, outflow: Monomial | None, inflow: Monomial | None) -> None:
        if outflow is not None:
            source, leaving = self._group(event, outflow)
            source.outflows.append(leaving)
        if inflow is not None:
            target, entering = self._group(event, inflow)
            target.inflows.append(entering)
            if outflow is not None:
                self._links.append((source.place, target.place, leaving, entering))

    def _group(self, event: Event, flow: Monomial) -> tuple[Group, float]:
        amount, profiles = flow.coefficient, {}
        for key, profile in flow.profiles.items():
            normal = self._normal.get(profile)
            if normal is None:
                normal = self._normal[profile] = self._normalised(profile)
            profiles[key] = normal[0]
            amount *= normal[1]
        signature = frozenset(profiles.items())
        if signature not in self._groups:
            self._groups[signature] = Group(len(self._groups), profiles)
        self._groups[signature].events.append(event)
        return self._groups[signature], amount

    def _normalised(self, profile: Profile) -> tuple[Profile, float]:
        support = profile.values > 0
        scale = float(profile.values.max())
        values = profile.values / scale
        pattern = profile.axis, profile.opaque, np.packbits(support).tobytes()
        # A coarse digit keeps the lists short. Near a digit's edge, look on both sides.
        mark = float(values.sum()) * 1e4
        buckets = {round(mark * (1 + side * 4 * self._tolerance) + 0.25) for side in (-1, 1)}
        for bucket in sorted(buckets):
            for other in self._alike.get((*pattern, bucket), ()):
                if self._passes((np.abs(other.values - values) / np.maximum(values, _TINY)).max()):
                    return other, scale
        normal = Profile(profile.axis, values, profile.opaque)
        for bucket in range(min(buckets), max(buckets) + 1):
            self._alike.setdefault((*pattern, bucket), []).append(normal)
        return normal, scale

    def _passes(self, gap: float) -> bool:
        if gap <= self._tolerance:
            self.residual = max(self.residual, float(gap))
        return gap <= self._tolerance

    @property
    def groups(self) -> list[Group]:
        return list(self._groups.values())

    def unbalanced(self) -> list[Group]:
        totals = ((group, *group.totals()) for group in self._groups.values())
        return [g for g, into, out in totals if not (out and self._passes(abs(into - out) / out))]

    def worst_cut(self) -> float:
        """With every group in balance, the worst imbalance over clusters of groups.

        An event's mean flow is the same seen from either end, which puts the groups on one scale.
        """
        neighbours: dict[int, list[tuple[int, float]]] = {}
        for source, target, leaving, entering in self._links:
            gain = math.log(leaving) - math.log(entering)
            neighbours.setdefault(source, []).append((target, gain))
            neighbours.setdefault(target, []).append((source, -gain))
        scales: dict[int, float] = {}
        for root in neighbours:
            queue = [] if root in scales else [root]
            scales.setdefault(root, 0.0)
            for node in queue:
                for other, gain in neighbours[node]:
                    if other not in scales:
                        scales[other] = scales[node] + gain
                        queue.append(other)
        sources, targets = (np.array([link[end] for link in self._links], int) for end in (0, 1))
        flows = np.array([scales[link[0]] + math.log(link[2]) for link in self._links])
        return worst_cut(sources, targets, flows)[0]
