"""Loss networks: a call holds circuits on every link of its route, or is lost."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from prodform.errors import Position, suggest
from prodform.expr import ZERO, Expr, add, all_of, const, var
from prodform.ir import Automaton, Event, Measure, Model, Rule
from prodform.reading.yaml_tree import List, Map, Node, Scalar

KEYS = ("links", "routes")
_ROUTE_KEYS = ("rate", "holding_time", "uses", "reserve")


class _Route(NamedTuple):
    name: str
    rate: float
    holding_time: float
    uses: dict[str, int]
    reserve: int
    most: int
    position: Position


def read_loss_network(root: Map, values: Mapping[str, float]) -> Model:
    """A counter of calls in progress for each route that can carry any."""
    links = {
        key.text: node.as_integer(f"the number of circuits on '{key.text}'", values, least=0)
        for key, node in root["links"].as_map("`links`").pairs()
    }
    entries = root.require("routes", "a loss network").as_map("`routes`")
    if not entries:
        raise entries.error("`routes` is empty: add a route with its `rate` and `uses`")
    routes = [_route(key, node, links, values) for key, node in entries.pairs()]
    carried = [route for route in routes if route.most]
    held: dict[str, list[Expr]] = {link: [] for link in links}
    for route in carried:
        for link, circuits in route.uses.items():
            held[link].append(circuits * var(route.name))
    busy = {link: add(*terms) for link, terms in held.items()}
    accepted = {
        route.name: all_of(
            *(busy[link] <= links[link] - need - route.reserve for link, need in route.uses.items())
        )
        for route in routes
    }
    return Model(
        tuple(Automaton(r.name, 0, r.most, position=r.position) for r in carried or routes[:1]),
        tuple(event for route in carried for event in _events(route, accepted[route.name])),
        (
            *(Measure("blocking", name, ~test) for name, test in accepted.items()),
            *(Measure("mean", r.name, var(r.name) if r.most else ZERO) for r in routes),
            *(Measure("utilisation", link, busy[link] / max(n, 1)) for link, n in links.items()),
        ),
    )


def _events(route: _Route, accepted: Expr) -> tuple[Event, Event]:
    name, calls, position = route.name, var(route.name), route.position
    arrive = Rule(accepted, const(route.rate), ((name, calls + 1),))
    leave = Rule(calls > 0, calls * (1 / route.holding_time), ((name, calls - 1),))
    return (
        Event(f"arrival on {name}", ((arrive,),), position=position),
        Event(f"departure from {name}", ((leave,),), position=position),
    )


def _route(
    key: Scalar, node: Node, links: Mapping[str, int], values: Mapping[str, float]
) -> _Route:
    what = f"the route '{key.text}'"
    entry = node.as_map(what, _ROUTE_KEYS)
    rate = entry.require("rate", what).as_number(f"the rate of {what}", values, least=0)
    uses = _uses(entry.require("uses", what), what, links, values)
    holding_time, reserve = 1.0, 0
    if "holding_time" in entry:
        holding_time = entry["holding_time"].as_number(f"the holding time of {what}", values)
        if holding_time < 1e-300:
            raise entry["holding_time"].error(
                f"the holding time of {what} must be positive, but is {holding_time:g}"
            )
    if "reserve" in entry:
        reserve = entry["reserve"].as_integer(f"the reserve of {what}", values, least=0)
    most = min((links[link] - reserve) // need for link, need in uses.items()) if rate else 0
    return _Route(key.text, rate, holding_time, uses, reserve, max(most, 0), key.position)


def _uses(
    node: Node, what: str, links: Mapping[str, int], values: Mapping[str, float]
) -> dict[str, int]:
    listed: list[tuple[Node, int]]
    if isinstance(node, Map):
        listed = [
            (key, count.as_integer(f"the circuits that {what} uses on '{key.text}'", values, 0))
            for key, count in node.pairs()
        ]
    else:
        listed = [(item, 1) for item in (node.items if isinstance(node, List) else (node,))]
    uses: dict[str, int] = {}
    for item, circuits in listed:
        link = item.as_text(f"a link of {what}")
        if link not in links:
            raise item.error(
                f"{what} uses the unknown link '{link}'{suggest(link, links)}: "
                "declare it under `links`"
            )
        if link in uses:
            raise item.error(f"{what} lists '{link}' twice: for two circuits write {{{link}: 2}}")
        uses[link] = circuits
    if not any(uses.values()):
        raise node.error(f"{what} uses no circuit: name its links under `uses`")
    return {link: circuits for link, circuits in uses.items() if circuits}
