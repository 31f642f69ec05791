"""PNML. A file does not say which tool wrote it, so one reader takes every dialect."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from prodform.errors import InputError, suggest
from prodform.expr import ONE, ZERO, const, var
from prodform.plugin import Source
from prodform.reading.xml_tree import Element
from prodform_adapters.petri._net import (
    Arc,
    ArcKind,
    Net,
    Place,
    Transition,
    arc_ends,
    as_count,
    only_first,
)
from prodform_adapters.petri._parameters import by_name, in_order
from prodform_adapters.petri._pnml_labels import Formulas, Label, label
from prodform_adapters.petri._pnml_snakes import Annotations, annotation, black_tokens, check_guard
from prodform_adapters.petri._pnml_timing import parameter, read_timing, stochastic_properties

_REFERENCES = {"referencePlace": "place", "referenceTransition": "transition"}
_HIGH_LEVEL = ("hlinitialMarking", "hlinscription", "condition")
# Everything else is reported, since it might have changed the net's meaning.
_ANYWHERE = ("name", "graphics", "toolspecific", "tagged", "label", "description")
_KNOWN = {
    "place": ("initialMarking", "capacity", "type", "status"),
    "transition": ("rate", "timed", "infiniteServer", "priority", "orientation", "guard", "status"),
    "arc": ("inscription", "type", "arctype", "arcpath"),
    "net": (
        *("place", "transition", "arc", "page", "definition", "token", *_REFERENCES),
        *("labels", "stategroup", "finalmarkings", "declare", "global", "clusters"),
    ),
}


class _Link(NamedTuple):
    """An arc's element, seen from its transition. `place` is an id."""

    element: Element
    place: str
    kind: ArcKind
    what: str


def read_pnml(root: Element, source: Source) -> Net:
    nets = root.find_all("net")
    if not nets:
        raise InputError("the file has no <net>: save the model again", root.position)
    net, warnings = nets[0], only_first("net", [net.get("id") for net in nets])
    members = _members(net, warnings)
    elements = [member for tag in ("place", "transition", *_REFERENCES) for member in members[tag]]
    elements.sort(key=lambda element: element.position)
    nodes = by_name(((element.require("id"), element) for element in elements), "id")
    keys = _keys(members["place"], warnings) | _keys(members["transition"], warnings)
    links = _links(members["arc"], nodes, keys)
    places = {place.get("id"): place for place in members["place"]}
    colours = [token.get("id") for token in members["token"]]
    formulas = Formulas({id: var(keys[id]) for id in places}, colours)
    for counts in _counts(places, keys, links):
        formulas.note_colours(counts)
    for id, place in places.items():
        capacity = label(place, "capacity", f"the capacity of '{keys[id]}'")
        value = formulas.count(capacity, 0)
        formulas.capacities[id] = as_count(value, capacity.what, capacity.position)
    constants = _define(members["definition"], formulas, source)
    from_prom = _is_from_prom(net)
    return Net(
        label(net, "name", "the net's name").text or net.get("id", "net"),
        [_place(place, keys[id], formulas) for id, place in places.items()],
        [_transition(nodes[id], links[id], keys, formulas, from_prom) for id in links],
        constants,
        warnings,
        net.position,
    )


def _members(net: Element, warnings: list[str]) -> dict[str, list[Element]]:
    """What the net holds, by tag, whichever page it is on."""
    members: dict[str, list[Element]] = {tag: [] for tag in _KNOWN["net"]}
    unread: dict[str, Element] = {}
    stack = [net]
    while stack:
        element = stack.pop()
        members.get(element.tag, []).append(element)
        known = _KNOWN.get("net" if element.tag == "page" else element.tag)
        if known is None:
            continue
        for child in element.children:
            if child.tag in _HIGH_LEVEL:
                raise InputError(
                    f"the {element.tag} '{element.get('id')}' has <{child.tag}>, so this is a "
                    "high-level net, which is not supported: unfold it to a place/transition net",
                    child.position,
                )
            if child.tag not in known and child.tag not in _ANYWHERE:
                unread.setdefault(f"<{child.tag}>{suggest(child.tag, known)}", child)
        if element.tag in ("net", "page"):
            stack += reversed(element.children)
    for what, element in list(unread.items())[:10]:
        warnings.append(f"{what}, first on line {element.position.line}, is unknown and not read")
    return members


def _keys(nodes: Sequence[Element], warnings: list[str]) -> dict[str, str]:
    """What the measures call each node of one kind, by id."""
    ids = [node.get("id") for node in nodes]
    keys = {
        id: label(node, "name", f"the name of '{id}'").text or id
        for id, node in zip(ids, nodes, strict=True)
    }
    uses = Counter(keys.values())
    shared = [name for name in uses if uses[name] > 1]
    if not shared:
        return keys
    warnings.append(
        f"several {nodes[0].tag}s are named {', '.join(map(repr, shared[:8]))}: "
        "they go by their ids"
    )
    owners = {name: id for id, name in keys.items() if uses[name] == 1}
    renamed = [id for id in ids if uses[keys[id]] > 1]
    for id in renamed:
        keys[id] = id
        # An id that comes into use may in turn be the name of another node.
        if id in owners:
            renamed.append(owners.pop(id))
    return keys


def _originals(nodes: Mapping[str, Element]) -> dict[str, str]:
    """For each node, the place or transition that it is or refers to."""
    originals = {id: id for id, node in nodes.items() if node.tag not in _REFERENCES}
    for start in nodes:
        path: dict[str, None] = {}
        id = start
        while id not in originals:
            node, path[id] = nodes[id], None
            id = node.require("ref")
            if (
                id in path
                or id not in nodes
                or nodes[id].tag not in (node.tag, _REFERENCES[node.tag])
            ):
                raise InputError(
                    f"'{node.get('id')}' refers to '{id}', which leads to no "
                    f"{_REFERENCES[node.tag]}: correct its ref",
                    node.position,
                )
        originals |= dict.fromkeys(path, originals[id])
    return originals


def _links(
    arcs: Sequence[Element], nodes: Mapping[str, Element], keys: Mapping[str, str]
) -> dict[str, list[_Link]]:
    """The arcs of each transition, by its id."""
    originals = _originals(nodes)
    kinds = {id: nodes[original].tag for id, original in originals.items()}
    links: dict[str, list[_Link]] = {id: [] for id in keys if kinds[id] == "transition"}
    for arc in arcs:
        tail, head = arc.require("source"), arc.require("target")
        place, transition, leaves = arc_ends(tail, head, kinds, arc.position)
        what = f"the arc from '{keys[originals[tail]]}' to '{keys[originals[head]]}'"
        link = _Link(arc, originals[place], _kind(arc, leaves, what), f"the weight of {what}")
        links[originals[transition]].append(link)
    return links


def _kind(arc: Element, leaves_place: bool, what: str) -> ArcKind:
    given = label(arc, "arctype" if arc.find("arctype") else "type", what)
    word = given.text.lower()
    if word in ("", "normal"):
        return "input" if leaves_place else "output"
    if word not in ("inhibitor", "inhibition"):
        raise given.error(
            f"is of type '{given.text:.40}', which is not supported: make it normal or inhibitor"
        )
    if not leaves_place:
        raise given.error("is an inhibitor arc, which must start at a place: turn it round")
    return "inhibitor"


def _counts(
    places: Mapping[str, Element], keys: Mapping[str, str], links: Mapping[str, list[_Link]]
) -> Iterator[Label]:
    """The markings and arc weights, which may name colours."""
    for id, place in places.items():
        if black_tokens(place, keys[id]) is None:
            yield _marking(place, keys[id])
    for own in links.values():
        for link in own:
            if annotation(link.element) is None:
                yield label(link.element, "inscription", link.what)


def _define(elements: Sequence[Element], formulas: Formulas, source: Source) -> dict[str, float]:
    """Give PIPE's parameters their values, and return those that are constant."""
    definitions = by_name(((e.get("name") or e.require("id"), e) for e in elements), "parameter")
    source.check_constants(definitions)
    values = formulas.values
    values |= {name: const(value + 0) for name, value in source.constants.items()}
    unset = {name: element for name, element in definitions.items() if name not in values}
    for name in in_order(unset, "expression"):
        text, position = unset[name].require("expression"), unset[name].position
        values[name] = formulas.number(Label(text, f"the parameter '{name}'", position))
    constants = {name: values[name].value for name in definitions if values[name].is_constant}
    # A node refers to a parameter by its id.
    values |= {element.get("id", name): values[name] for name, element in definitions.items()}
    return constants


def _is_from_prom(net: Element) -> bool:
    properties = stochastic_properties(net)
    if properties and "preselection" in properties.get("executionPolicy", "").lower():
        raise InputError(
            "the net chooses among timed transitions by preselection, which is not supported: "
            "give it a race policy",
            net.position,
        )
    return properties is not None


def _marking(place: Element, name: str) -> Label:
    return label(place, "initialMarking", f"the marking of '{name}'")


def _place(node: Element, name: str, formulas: Formulas) -> Place:
    tokens = black_tokens(node, name)
    if tokens is None:
        marking, value = _marking(node, name), parameter(node, "markingDefinition", formulas)
        value = formulas.count(marking, 0) if value is None else value
        tokens = as_count(value, marking.what, marking.position)
    capacity = formulas.capacities[node.get("id")] or None
    if capacity is not None and tokens > capacity:
        raise InputError(
            f"the place '{name}' starts with {tokens} tokens, above its capacity of {capacity}: "
            "change one of the two",
            node.position,
        )
    return Place(name, tokens, capacity, node.position)


def _transition(
    node: Element, links: list[_Link], keys: Mapping[str, str], formulas: Formulas, from_prom: bool
) -> Transition:
    name = keys[node.get("id")]
    check_guard(node, name)
    if node.get("guard", "true").lower() != "true":
        raise InputError(
            f"the transition '{name}' has a guard on data, which is not supported: remove it",
            node.position,
        )
    annotations = Annotations(name)
    arcs: list[Arc] = []
    for link in sorted(links, key=lambda link: link.kind == "output"):
        inscription = annotation(link.element)
        if inscription is not None:
            arcs += annotations.arcs(inscription, keys[link.place], link.kind)
            continue
        counts = label(link.element, "inscription", link.what)
        weight = formulas.count(counts, 1)
        if link.kind == "inhibitor" and weight is ZERO:
            # PIPE gives an inhibitor arc no weight: its place must be empty.
            weight = ONE
        arcs.append(Arc(link.kind, keys[link.place], weight, counts.position))
    timing = read_timing(node, name, formulas, from_prom)
    return Transition(name, arcs, timing, annotations.guard, node.position)
