"""A sum of products is zero on a box exactly when its expansion about one point is.

Write each function as its value at the reference point plus a deviation, and multiply out. The
terms whose deviations lie on the same coordinates (a *scope*) must then cancel among themselves,
at every point of those coordinates. Each entry is judged against its own terms' size, so a fault
in a rare state or a slow automaton is not lost among the rest.
"""

from __future__ import annotations

import math
from collections import Counter
from itertools import product

import numpy as np
from numpy.typing import NDArray

from prodform._check.local import Group
from prodform._sets.axes import Profile
from prodform.errors import LimitError
from prodform.ir import Sum

Floats = NDArray[np.float64]

_MAX_ENTRIES = 30_000_000
_MAX_SCOPES = 200_000


class _Points:
    """The points of one coordinate that its functions tell apart, the reference first."""

    def __init__(self, uses: Counter[Profile]) -> None:
        profiles = list(uses)
        if any(profile.opaque for profile in profiles):
            raise LimitError("rates that are not rational in an unbounded counter do not cancel")
        table = np.stack([profile.values for profile in profiles])
        seen: dict[bytes, int] = {}
        if table.shape[1] <= 64:
            # Points that differ only by rounding, in the last 3 of 16 digits, are one.
            for place, column in enumerate((table.view(np.int64) + 256).T >> 9):
                seen.setdefault(column.tobytes(), place)
        places = np.array(list(seen.values())) if seen else np.arange(table.shape[1])
        table = table[:, places]
        # Where most functions vanish, products expand into the fewest scopes.
        reference = np.lexsort((table.sum(axis=0), np.array(list(uses.values())) @ (table != 0)))[0]
        others = np.arange(places.size) != reference
        values = profiles[0].axis.values[places]
        self.reference, self.values = int(values[reference]), values[others]
        self.rows = {
            p: (float(row[reference]), row[others]) for p, row in zip(profiles, table, strict=True)
        }


def first_fault(groups: list[Group], tolerance: float) -> tuple[dict[Sum, int] | None, float]:
    """A point of the box where the groups' flows do not cancel, or else the largest residual."""
    used: dict[Sum, Counter[Profile]] = {}
    for group in groups:
        for key, profile in group.profiles.items():
            used.setdefault(key, Counter())[profile] += 1
    points = {key: _Points(uses) for key, uses in used.items()}
    scopes: dict[tuple[Sum, ...], list[tuple[float, float, Group]]] = {}
    count = 0
    for group in groups:
        into, out = group.totals()
        keys = sorted(group.profiles)
        levels = [points[key].rows[group.profiles[key]][0] for key in keys]
        count += 2 ** sum(map(bool, levels))
        if count > _MAX_SCOPES:
            raise LimitError(f"{group.events[0].label} reads too many automata at once")
        for kept in product(*([False, True] if level else [True] for level in levels)):
            scale = math.prod(level for level, keep in zip(levels, kept, strict=True) if not keep)
            scope = tuple(key for key, keep in zip(keys, kept, strict=True) if keep)
            scopes.setdefault(scope, []).append(((into - out) * scale, (into + out) * scale, group))
    residual = 0.0
    for scope in sorted(scopes, key=len):
        gaps = _gaps(scope, scopes[scope], points)
        residual = max(residual, float(gaps.max(initial=0)))
        if residual > tolerance:
            point = {key: own.reference for key, own in points.items()}
            index = np.unravel_index(np.argmax(gaps > tolerance), gaps.shape)
            for key, place in zip(scope, index, strict=True):
                point[key] = int(points[key].values[place])
            return point, residual
    return None, residual


def _gaps(
    scope: tuple[Sum, ...], terms: list[tuple[float, float, Group]], points: dict[Sum, _Points]
) -> Floats:
    """At each point of a scope, what is left of its terms as a share of their size."""
    sizes = [points[key].values.size for key in scope]
    if max(math.prod(sizes), len(terms) * math.prod(sizes[:-1])) > _MAX_ENTRIES:
        raise LimitError(f"{terms[0][2].events[0].label} ties too many values together")
    net, gross = (np.array([[term[column]] for term in terms]) for column in (0, 1))
    for key in scope:
        rows = [points[key].rows[group.profiles[key]] for _, _, group in terms]
        level, values = np.array([[row[0]] for row in rows]), np.stack([row[1] for row in rows])
        if key == scope[-1]:
            net, gross = net.T @ (values - level), gross.T @ (values + level)
        else:
            net, gross = _outer(net, values - level), _outer(gross, values + level)
    if not scope:
        net, gross = net.sum(axis=0), gross.sum(axis=0)
    with np.errstate(all="ignore"):
        gaps = np.where(gross == 0, 0.0, 2 * np.abs(net) / gross)
    return np.where(np.isnan(gaps), np.inf, gaps).reshape(sizes)


def _outer(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
