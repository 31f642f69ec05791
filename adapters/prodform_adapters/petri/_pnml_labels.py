"""The values that PNML attaches to nodes and arcs, and PIPE's expressions in them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from prodform.errors import InputError, Position, suggest
from prodform.expr import ZERO, Expr, const, parse, quote
from prodform.reading.xml_tree import Element

_LAYOUT = ("graphics", "toolspecific")
_PLACE_REFERENCE = re.compile(r"(#|\bcap)\s*\(([^(),]*)(?:,([^(),]*))?\)")
_PAIR = re.compile(r"([^,()]*),((?:[^,()]|\([^()]*\)|[()])*+)(?:,|$)")
_NUMERAL = re.compile(r"[-+]?[0-9. ]*")


class Label(NamedTuple):
    """A label's text, which is empty if it has none. `what` is its name in an error."""

    text: str
    what: str
    position: Position

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.what} {problem}", self.position)

    def flag(self, default: bool) -> bool:
        if self.text.lower() not in ("", "true", "false"):
            raise self.error(f"is '{self.text:.40}': make it true or false")
        return self.text.lower() == "true" if self.text else default

    def by_colour(self) -> list[tuple[str | None, Label]]:
        """The counts in `Default,1,Red,0`, without those that are 0. A bare one has no colour."""
        first = self.text.partition(",")[0]
        if first == self.text or "(" in first or _NUMERAL.fullmatch(first):
            return [(None, self)]
        pairs, end = [], 0
        while end < len(self.text):
            pair = _PAIR.match(self.text, end)
            if pair is None or not pair[2].strip():
                raise self.error(f"is '{self.text:.40}': write a colour and a count, as Default,2")
            pairs.append((pair[1].strip(), self._replace(text=pair[2].strip())))
            end = pair.end()
        return [(colour, count) for colour, count in pairs if count.text != "0"]


def label(owner: Element, tag: str, what: str) -> Label:
    """A label in any of its spellings: in `<text>` or `<value>`, bare, or as an attribute."""
    found = owner.find_all(tag)
    if not found:
        return Label(owner.get(tag), what, owner.position)
    if len(found) > 1:
        raise InputError(f"{what} is given twice: keep one <{tag}>", found[1].position)
    holder = found[0].find("text") or found[0].find("value") or found[0]
    for child in holder.children:
        if child.tag not in _LAYOUT:
            raise InputError(
                f"{what} holds <{child.tag}>, which is not supported: write it as <text>",
                child.position,
            )
    return Label(holder.text or holder.get("value"), what, holder.position)


class Formulas:
    """Reads the numbers and expressions of one net, whose tokens must all have one colour.

    `tokens` and `capacities` are by the id of the place. `values` holds the parameters so far.
    """

    def __init__(self, tokens: Mapping[str, Expr], colours: Collection[str]) -> None:
        self.tokens = tokens
        self.capacities: dict[str, int] = {}
        self.values: dict[str, Expr] = {}
        self._declared = colours
        self._colour: str | None = None

    def note_colours(self, counts: Label) -> None:
        """Learn which colour is in use, before any expression asks for its tokens."""
        for colour, _ in counts.by_colour():
            self._colour = self._colour or colour
            if colour not in (None, self._colour):
                raise counts.error(
                    f"has '{colour}' tokens in a net with '{self._colour}' ones. Coloured nets "
                    "are not read from files: unfold the net, or pass it as a live SNAKES net"
                )

    def count(self, counts: Label, default: int) -> Expr:
        """A marking, a capacity or an arc's weight."""
        if not counts.text:
            return const(default)
        pairs = counts.by_colour()
        if len(pairs) > 1:
            raise counts.error(f"is '{counts.text:.40}': give one count")
        return self.number(pairs[0][1]) if pairs else ZERO

    def number(self, formula: Label) -> Expr:
        references: dict[str, Expr] = {}

        def as_name(match: re.Match[str]) -> str:
            references[match[0]] = self._place(match[1], match[2].strip(), (match[3] or "").strip())
            return quote(match[0])

        try:
            text = _PLACE_REFERENCE.sub(as_name, formula.text.replace("@", ","))
            value = parse(text, self.values | references if references else self.values)
        except InputError as error:
            raise InputError(f"{formula.what}: {error.message}", formula.position) from None
        if value.is_test:
            raise formula.error(f"is a condition, '{formula.text:.40}': give a number")
        return value

    def parameter(self, name: str, position: Position) -> Expr:
        if name not in self.values:
            raise InputError(
                f"there is no parameter '{name}'{suggest(name, self.values)}: "
                "add its <definition>, or remove this reference",
                position,
            )
        return self.values[name]

    def _place(self, function: str, place: str, colour: str) -> Expr:
        if place not in self.tokens:
            raise InputError(f"no place has the id '{place}'{suggest(place, self.tokens)}")
        if function == "cap":
            return const(self.capacities.get(place, 0))
        if colour in ("", self._colour or "Default"):
            return self.tokens[place]
        if colour not in self._declared:
            raise InputError(f"unknown colour '{colour}'{suggest(colour, self._declared)}")
        return ZERO
