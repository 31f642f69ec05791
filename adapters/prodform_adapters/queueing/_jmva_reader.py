"""Reading the `parameters` of a JMVA file: classes, stations, service times and visits."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath

from prodform.errors import InputError, suggest
from prodform.expr import Expr, const, parse, table, var
from prodform.ir import Model
from prodform.plugin import Source
from prodform.reading import xml_tree
from prodform.reading.xml_tree import Element
from prodform_adapters.queueing._network import Network, Phase, Rate, Station, Stop, reciprocal
from prodform_adapters.queueing._translate import translate

_CLASSES = ("closedclass", "openclass")
_STATIONS = ("listation", "delaystation", "ldstation")


def read_jmva(source: Source) -> Model:
    source.check_files()
    model = _model(source.text, source.file)
    source.check_constants(())
    return model


@lru_cache(maxsize=4)
def _model(text: str, file: str) -> Model:
    root = xml_tree.parse(text, file)
    if root.tag != "model":
        raise InputError(
            f"a JMVA file starts with <model>, not <{root.tag}>: save the model from JMVA",
            root.position,
        )
    for element in root.walk():
        if element.tag.lower() == "blockingregion":
            raise InputError(
                "a <blockingRegion> is not supported: remove it, or write the network in YAML "
                "with `regions`",
                element.position,
            )
        # Layered-queueing tools write this attribute, which JMT does not have.
        if _number(element.get("thinktime", "0"), "a think time", element):
            raise InputError(
                "a class's `thinktime` is not supported: give it as a <delaystation>",
                element.position,
            )
    model = translate(_network(_child(root, "parameters")))
    warnings = tuple(
        f"the file's what-if analysis ({sweep.get('type', 'of no type')}) was left out: "
        "these figures are for the model's own parameters"
        for sweep in root.find_all("whatIf")
    )
    return replace(model, name=PurePath(file).stem, warnings=warnings)


def _network(parameters: Element) -> Network:
    classes = _named(_child(parameters, "classes"), _CLASSES)
    stations = _named(_child(parameters, "stations"), _STATIONS)
    sizes = {
        name: _whole(element.require("population"), f"the population of '{name}'", element)
        for name, element in classes.items()
        if element.tag == "closedclass"
    }
    phase = Phase("", {name: _station(name, element) for name, element in stations.items()})
    network = Network(tuple(classes), [phase], parameters.position)
    visits: dict[str, dict[Stop, float]] = {name: {} for name in classes}
    for name, element in stations.items():
        for job_class, entry in _by_class(element, "visits", classes).items():
            stop = Stop(name, job_class)
            visits[job_class][stop] = _number(entry.text, f"the visits to '{stop}'", entry)
        for job_class, entry in _by_class(element, "servicetimes", classes).items():
            stop = Stop(name, job_class)
            if element.tag == "ldstation":
                rate = _load_dependent(stop, entry, sizes, classes)
            else:
                rate = reciprocal(
                    const(_number(entry.text, f"the service time of '{stop}'", entry))
                )
            phase.rates[stop] = Rate(rate, entry.position)
    for name, element in classes.items():
        if name not in sizes:
            arrivals = _number(element.require("rate"), f"the arrival rate of '{name}'", element)
            phase.route_by_visits(visits[name], const(arrivals), element.position)
        elif sizes[name]:
            start = phase.route_by_visits(visits[name], None, element.position)[0]
            network.population[start] = sizes[name], element.position
        else:
            network.population[next(iter(visits[name]))] = 0, element.position
    return network


def _station(name: str, element: Element) -> Station:
    servers: float = math.inf if element.tag == "delaystation" else 1
    if element.tag == "listation":
        servers = _whole(element.get("servers", "1"), f"the servers of '{name}'", element)
        if not servers:
            raise InputError(f"'{name}' has no server: give it at least 1", element.position)
    return Station(element.position, servers, "ps")


def _load_dependent(
    stop: Stop, entry: Element, sizes: dict[str, int], classes: Collection[str]
) -> Expr:
    if len(classes) > 1 or not sizes:
        raise InputError(
            f"the load-dependent station '{stop.station}' needs a closed model with one class: "
            "for others, write the network in YAML",
            entry.position,
        )
    what, population = f"a service time of '{stop.station}'", sizes[stop.job_class]
    times = [_number(item, what, entry) for item in entry.text.split(";") if item.strip()]
    if len(times) < population:
        raise InputError(
            f"'{stop.station}' lists {len(times)} service times for a population of "
            f"{population}: give one for each number of customers",
            entry.position,
        )
    times = times[:population]
    if not any(times):
        return reciprocal(const(0))
    if not all(times):
        raise InputError(f"{what} is 0 while others are not: make all positive", entry.position)
    return table(var(stop.station), [1 / time for time in (times[0], *times)])


def _child(parent: Element, tag: str) -> Element:
    child = parent.find(tag)
    if child is None:
        raise InputError(
            f"<{parent.tag}> has no <{tag}>: save the model from JMVA again", parent.position
        )
    return child


def _named(parent: Element, tags: Collection[str]) -> dict[str, Element]:
    named: dict[str, Element] = {}
    for element in parent.children:
        if element.tag not in tags:
            raise InputError(
                f"<{element.tag}> is not supported in <{parent.tag}>{suggest(element.tag, tags)}: "
                f"use {', '.join(tags)}",
                element.position,
            )
        name = element.require("name")
        if named.setdefault(name, element) is not element:
            raise InputError(f"two {parent.tag} are called '{name}': rename one", element.position)
    if not named:
        raise InputError(f"<{parent.tag}> is empty: add at least one", parent.position)
    return named


def _by_class(station: Element, tag: str, classes: Collection[str]) -> dict[str, Element]:
    holder, what = _child(station, tag), f"the <{tag}> of '{station.get('name')}'"
    entries: dict[str, Element] = {}
    for entry in holder.children:
        name = entry.require("customerclass")
        if name not in classes:
            raise InputError(
                f"{what} name the unknown class '{name}'{suggest(name, classes)}: "
                "declare it in <classes>",
                entry.position,
            )
        if entries.setdefault(name, entry) is not entry:
            raise InputError(f"{what} list the class '{name}' twice: keep one", entry.position)
    for name in classes:
        if name not in entries:
            raise InputError(f"{what} leave out the class '{name}': add it", holder.position)
    return entries


def _number(text: str, what: str, element: Element) -> float:
    try:
        value: float = parse(text, {}).value + 0
    except InputError:
        value = math.nan
    if not 0 <= value < math.inf:
        remedy = "use a point, not a comma" if "," in text else "write one such as 0.5"
        raise InputError(
            f"{what} must be a finite number of at least 0, but is '{text.strip()[:40]}': {remedy}",
            element.position,
        )
    return value


def _whole(text: str, what: str, element: Element) -> int:
    value = _number(text, what, element)
    if not isinstance(value, int):
        raise InputError(f"{what} must be a whole number, but is {value:g}", element.position)
    return value
