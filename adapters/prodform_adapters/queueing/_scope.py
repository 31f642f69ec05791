"""The names that a YAML network declares, and the reading of values that use them."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from prodform.errors import suggest
from prodform.expr import Expr, var
from prodform.reading.yaml_tree import Map, Node, Scalar
from prodform_adapters.queueing._network import INSTANT, Rate, Stop, reciprocal

TOLERANCE = 1e-9
_INFINITE = ("inf", ".inf", "+.inf", "infinite", "infinity")


class Scope:
    """Parameters, stations, regions and classes."""

    def __init__(
        self,
        values: Mapping[str, float],
        stations: Collection[str],
        regions: Collection[str],
        classes: Collection[str],
    ) -> None:
        self.stations, self.classes = stations, classes
        counts = {name: var(name) for name in (*stations, *regions)}
        self._ambiguous = counts.keys() & values.keys()
        self._names: dict[str, Expr | float] = {**counts, **values}

    def number(self, node: Node, what: str) -> float:
        return node.as_number(what, self._names, least=0)

    def count(self, node: Node, what: str, least: int = 0) -> int:
        return node.as_integer(what, self._names, least)

    def limit(self, node: Node, what: str, least: int = 1) -> float:
        """A count that may be `inf`."""
        if isinstance(node, Scalar) and node.text.lower() in _INFINITE:
            return self.count(node, what, least) if node.text in self._names else math.inf
        return self.count(node, what, least)

    def rate(self, node: Node, what: str) -> Rate:
        """A rate or a time, which may read the state."""
        for name in node.as_expression(what).variables if self._ambiguous else ():
            if name in self._ambiguous:
                raise node.error(
                    f"{what} reads '{name}', which is both a parameter and a station or region: "
                    "rename the parameter"
                )
        value = node.as_expression(what, self._names)
        if value.is_constant and value.value < 0:
            raise node.error(f"{what} cannot be negative, but is {value.value:g}")
        return Rate(value + 0 if value.is_test and value.is_constant else value, node.position)

    def service(self, node: Node, key: str, where: str) -> Rate:
        """The rate of one server, from the value of `rate` or of `service_time`."""
        given = self.rate(node, f"the {key.replace('_', ' ')} of '{where}'")
        if key == "rate":
            return given
        instant = given.value.is_constant and given.value.value == 0
        return given._replace(value=INSTANT if instant else reciprocal(given.value))

    def station(self, node: Node) -> str:
        name = node.as_text("a station")
        if name not in self.stations:
            raise node.error(
                f"unknown station '{name}'{suggest(name, self.stations)}: "
                "declare it under `stations`"
            )
        return name

    def stop(self, node: Node, job_class: str | None = None) -> Stop:
        """`station/class`, or a station with the class that is understood."""
        text = node.as_text("a station")
        station, _, named = text.rpartition("/")
        if text not in self.stations and self.classes and station in self.stations:
            if named not in self.classes:
                raise node.error(
                    f"unknown class '{named}'{suggest(named, self.classes)}: "
                    "declare it under `classes`"
                )
            return Stop(station, named)
        self.station(node)
        if job_class is None and len(self.classes) > 1:
            raise node.error(
                f"there are several classes, so say which: '{text}/{next(iter(self.classes))}'"
            )
        return Stop(text, next(iter(self.classes), "") if job_class is None else job_class)


def one_of(entry: Map, first: str, second: str, what: str) -> str | None:
    """Which of two keys that exclude each other is there."""
    if first in entry and second in entry:
        raise entry.key(second).error(f"{what} has both `{first}` and `{second}`: keep one")
    return first if first in entry else second if second in entry else None
