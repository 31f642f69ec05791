"""What SNAKES adds to PNML, as far as black tokens go. Python in a file is never run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from prodform.errors import InputError
from prodform.expr import TRUE, Expr, all_of, const, parse, var
from prodform.reading.xml_tree import Element
from prodform_adapters.petri._net import Arc, ArcKind, as_count

_ANNOTATIONS = ("variable", "expression", "multiarc", "tuple", "test", "flush", "inhibitor")


def _refusal(what: str, element: Element) -> InputError:
    return InputError(
        f"{what} has Python code or tokens that are not black, which are not read from a file: "
        "pass the live SNAKES net to prodform.load(net, rates=...)",
        element.position,
    )


def _is_black(value: Element) -> bool:
    return [child.tag for child in value.children] == ["token"]


def _is_true(holder: Element | None) -> bool:
    if holder is None or not (holder.children or holder.text):
        return True
    return [inner.text.lower() for inner in holder.walk() if inner.text] == ["true"]


def check_guard(transition: Element, name: str) -> None:
    guard = transition.find("guard")
    if guard is not None and not _is_true(guard):
        raise _refusal(f"the guard of '{name}'", guard)


def rate_label(transition: Element, name: str) -> str | None:
    """The text of the label named "rate"."""
    for label in transition.find_all("label"):
        if label.get("name") == "rate":
            value = label.find("object")
            if value is None or value.get("type") not in ("float", "int", "str"):
                raise InputError(
                    f"the rate label of '{name}' is not a plain float, int or str: save it as one",
                    label.position,
                )
            return value.text
    return None


def black_tokens(place: Element, name: str) -> int | None:
    """The size of a marking that is written as a multiset; None for any other marking."""
    marking = place.find("initialMarking")
    multiset = marking and marking.find("multiset")
    if multiset is None:
        return None
    what, kind = f"the place '{name}'", place.find("type")
    if kind is not None and kind.get("domain") != "universal":
        raise _refusal(what, kind)
    total = 0
    for item in multiset.children:
        value, times = item.find("value"), item.find("multiplicity")
        if value is None or times is None or not _is_black(value):
            raise _refusal(what, item)
        count = parse(times.text, {}, times.position)
        total += as_count(count, f"the marking of '{name}'", times.position)
    return total


def annotation(arc: Element) -> Element | None:
    """The arc's inscription, if it is a SNAKES annotation and not a plain count."""
    inscription = arc.find("inscription")
    for child in inscription.children if inscription else ():
        if child.tag in _ANNOTATIONS or (child.tag == "value" and child.children):
            return child
    return None


class Annotations:
    """Reads the annotated arcs of one transition, those that enter it first."""

    def __init__(self, transition: str) -> None:
        self._transition = transition
        self._variables: set[str] = set()
        self._flushed: dict[str, Expr] = {}
        self.guard = TRUE

    def arcs(self, element: Element, place: str, kind: ArcKind) -> Iterator[Arc]:
        what = f"the arc between '{place}' and '{self._transition}'"
        for member in _members([element]):
            if member.tag == "flush":
                yield Arc(kind, place, self._flush(member, place, kind, what), member.position)
            elif member.tag == "test":
                count = self._count(member.children, kind, what)
                if kind == "input":
                    yield Arc("test", place, count, member.position)
            elif member.tag == "inhibitor" and kind == "input":
                inner = member.find("annotation")
                if inner is None or not _is_true(member.find("condition")):
                    raise _refusal(what, member)
                count = self._count(inner.children, "inhibitor", what)
                yield Arc("inhibitor", place, count, member.position)
            else:
                yield Arc(kind, place, self._count([member], kind, what), member.position)

    def _count(self, elements: Sequence[Element], kind: ArcKind, what: str) -> Expr:
        members = _members(elements)
        for member in members:
            if member.tag != "variable":
                if member.tag != "value" or not _is_black(member):
                    raise _refusal(what, member)
            elif member.text in self._flushed:
                raise _refusal(what, member)
            elif kind == "input":
                self._variables.add(member.text)
            elif kind == "output" and member.text not in self._variables:
                raise InputError(
                    f"{what} has the variable '{member.text}', which no input arc binds: "
                    "correct its name",
                    member.position,
                )
        return const(len(members))

    def _flush(self, flush: Element, place: str, kind: ArcKind, what: str) -> Expr:
        if kind == "input" and flush.text not in self._variables:
            first = self._flushed.setdefault(flush.text, var(place))
            if first is not var(place):
                self.guard = all_of(self.guard, first.eq(var(place)))
            return var(place)
        if flush.text not in self._flushed:
            raise _refusal(what, flush)
        return self._flushed[flush.text]


def _members(elements: Sequence[Element]) -> list[Element]:
    return [
        member
        for element in elements
        for member in (_members(element.children) if element.tag == "multiarc" else [element])
    ]
