"""Hints: structure that an adapter knows, stated in the IR's terms so that solvers find it at once.

A hint is never trusted for a verdict: certificates are checked against the automata.
"""

from __future__ import annotations

from typing import NamedTuple


class Station(NamedTuple):
    """Counters, one for each class, that share the servers of one queue.

    The counters always behave as under processor sharing. `discipline` is the order of service
    that they stand for: "ps", "fcfs" or "lcfs-pr". Under "fcfs", `times` may give each counter's
    mean service time for one visit, up to a common factor.
    """

    name: str
    counters: tuple[str, ...]
    discipline: str = "ps"
    times: tuple[float, ...] = ()


class Region(NamedTuple):
    """Counters whose sum is held to `limit`, and the counters of those who wait to get in."""

    name: str
    counters: tuple[str, ...]
    limit: int
    waiting: tuple[str, ...]


Hint = Station | Region
