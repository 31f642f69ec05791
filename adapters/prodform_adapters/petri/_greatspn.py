"""GreatSPN projects (.PNPRO)."""

from __future__ import annotations

from collections.abc import Mapping

from prodform.errors import InputError, suggest
from prodform.expr import const
from prodform.plugin import Source
from prodform.reading.xml_tree import Element
from prodform_adapters.petri._greatspn_formulas import Formulas
from prodform_adapters.petri._net import (
    Arc,
    ArcKind,
    Net,
    Place,
    Timing,
    Transition,
    arc_ends,
    as_count,
    only_first,
)
from prodform_adapters.petri._parameters import by_name, in_order

_NODES = ("place", "transition", "constant", "template")
_ARCS: dict[str, ArcKind] = {"INPUT": "input", "OUTPUT": "output", "INHIBITOR": "inhibitor"}
_TRANSITIONS = {"GEN": "has a general delay", "CONT": "is a continuous flow"}


def read_project(root: Element, source: Source) -> Net:
    pages = root.find_all("gspn")
    if not pages:
        raise InputError("the project has no <gspn> page: add a Petri net to it", root.position)
    page = pages[0]
    nodes = _nodes(page)
    kinds = {name: node.tag for name, node in nodes.items() if node.tag in ("place", "transition")}
    formulas = Formulas({name for name, kind in kinds.items() if kind == "place"})
    _define({name: node for name, node in nodes.items() if name not in kinds}, formulas, source)
    places = [_place(name, nodes[name], formulas) for name in kinds if kinds[name] == "place"]
    arcs: dict[str, list[Arc]] = {name: [] for name in kinds if kinds[name] == "transition"}
    for edge in _members(page, "edges"):
        transition, arc = _arc(edge, kinds, formulas)
        arcs[transition].append(arc)
    return Net(
        page.get("name", "net"),
        places,
        [_transition(name, nodes[name], arcs[name], formulas) for name in arcs],
        {name: value.value for name, value in formulas.values.items()},
        only_first("net", [page.get("name") for page in pages]),
        page.position,
    )


def _members(page: Element, tag: str) -> list[Element]:
    return [member for group in page.find_all(tag) for member in group.children]


def _nodes(page: Element) -> dict[str, Element]:
    nodes = [node for node in _members(page, "nodes") if node.tag != "text-box"]
    for node in nodes:
        what = f"the {node.tag} '{node.get('name')}'"
        if node.tag in ("color-class", "color-var") or node.get("domain"):
            raise InputError(
                f"{what} makes this a coloured net, which is not supported: "
                "unfold it in GreatSPN, and save the unfolded net as the first page",
                node.position,
            )
        if node.tag not in _NODES:
            raise InputError(
                f"{what} is of an unknown kind{suggest(node.tag, _NODES)}: remove it", node.position
            )
    return by_name(((node.require("name"), node) for node in nodes), "name")


def _define(parameters: Mapping[str, Element], formulas: Formulas, source: Source) -> None:
    """Give the constants and templates their values."""
    source.check_constants(parameters)
    for name, node in parameters.items():
        if node.get("consttype", node.get("type")) == "INTEGER":
            formulas.integers.add(name)
        if name in source.constants:
            formulas.values[name] = const(source.constants[name] + 0)
        elif node.tag == "template":
            formulas.unset.append(name)
    given = {
        n: p for n, p in parameters.items() if p.tag == "constant" and n not in formulas.values
    }
    for name in in_order(given, "value"):
        node, what = given[name], f"the constant '{name}'"
        value = formulas.number(node.require("value"), what, node, name in formulas.integers)
        if not value.is_constant:
            raise InputError(f"{what} reads a place: make it a number", node.position)
        formulas.values[name] = value
    for name, value in formulas.values.items():
        if name in formulas.integers and not value.is_whole:
            raise InputError(
                f"'{name}' is an INTEGER, but is set to {value.value:g}: give it a whole number",
                parameters[name].position,
            )


def _place(name: str, node: Element, formulas: Formulas) -> Place:
    if node.get("type", "DISCRETE") != "DISCRETE":
        raise InputError(
            f"the place '{name}' is {node.get('type').lower()}, which is not supported: "
            "make it discrete",
            node.position,
        )
    what = f"the marking of '{name}'"
    marking = formulas.number(node.get("marking", "0"), what, node, whole=True)
    return Place(name, as_count(marking, what, node.position), position=node.position)


def _transition(name: str, node: Element, arcs: list[Arc], formulas: Formulas) -> Transition:
    kind = node.require("type")
    if kind == "EXP":
        rate = formulas.number(node.get("delay", "1"), f"the rate of '{name}'", node)
        timing = Timing(rate, servers=None)
        if (servers := node.get("nservers", "Infinite")) != "Infinite":
            what = f"the number of servers of '{name}'"
            timing = Timing(rate, formulas.number(servers, what, node, whole=True))
    elif kind == "IMM":
        weight = formulas.number(node.get("weight", "1"), f"the weight of '{name}'", node)
        what = f"the priority of '{name}'"
        priority = formulas.number(node.get("priority", "1"), what, node, whole=True)
        timing = Timing(weight, priority=as_count(priority, what, node.position))
    else:
        raise InputError(
            f"the transition '{name}' {_TRANSITIONS.get(kind, 'is of an unknown kind')} "
            f"(type {kind}), which is not supported: make it exponential (EXP) or immediate (IMM)",
            node.position,
        )
    guard = formulas.test(node.get("guard", "True"), f"the guard of '{name}'", node)
    return Transition(name, arcs, timing, guard, node.position)


def _arc(edge: Element, kinds: Mapping[str, str], formulas: Formulas) -> tuple[str, Arc]:
    tail, head = edge.require("tail"), edge.require("head")
    place, transition, leaves = arc_ends(tail, head, kinds, edge.position)
    what = f"the arc from '{tail}' to '{head}'"
    # Older projects spell `kind` as `type`, and `mult` as `multiplicity`.
    kind = edge.get("type") or edge.require("kind")
    allowed = ("INPUT", "INHIBITOR") if leaves else ("OUTPUT",)
    if kind not in allowed:
        raise InputError(
            f"{what} is of kind {kind}: make it {' or '.join(allowed)}, or turn it round",
            edge.position,
        )
    text = edge.get("mult", edge.get("multiplicity", "1"))
    weight = formulas.number(text, f"the weight of {what}", edge, whole=True)
    return transition, Arc(_ARCS[kind], place, weight, edge.position)
