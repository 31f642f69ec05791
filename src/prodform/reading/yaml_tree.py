"""YAML as a tree of maps, lists and scalars that know where they stand in the file.

A scalar stays the text that was typed, so `no` and `007` can be names. Its reader says whether it
wants a name, a number or an expression. The `what` of each method is what an error calls the
node, such as "the rate of 'cpu'".
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from prodform.errors import InputError, Position, suggest
from prodform.expr import Expr, parse

if TYPE_CHECKING:
    from prodform.plugin import Source

__all__ = ["List", "Map", "Node", "Scalar", "load", "parameters"]

Names = Mapping[str, Expr | float]


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A value in the file. Each `as_` method gives it in one form, or raises `InputError`."""

    position: Position

    @property
    def is_empty(self) -> bool:
        """Whether the value was left out, or is `~` or `null`."""
        return False

    def error(self, message: str) -> InputError:
        """An error at this node, to be raised."""
        return InputError(message, self.position)

    def _instead_of(self, wanted: str, what: str) -> InputError:
        found = "a map" if isinstance(self, Map) else "a list"
        if isinstance(self, Scalar):
            found = f"'{self.text[:40]}'" if self.text else "empty"
            if ":" in self.text and "map" in wanted:
                found += " (a key's colon needs a space after it)"
        return self.error(f"{what} must be {wanted}, but is {found}")

    def as_map(self, what: str, only: Collection[str] | None = None) -> Map:
        """A map, with no keys but those in `only` if that is given. An empty value has none."""
        if self.is_empty:
            return Map(self.position, {})
        if not isinstance(self, Map):
            raise self._instead_of("a map of `key: value` pairs", what)
        if only is not None:
            self.only(only, what)
        return self

    def as_list(self, what: str) -> tuple[Node, ...]:
        """The items of a list. An empty value has none."""
        if self.is_empty:
            return ()
        if not isinstance(self, List):
            raise self._instead_of("a list, such as [a, b]", what)
        return self.items

    def as_text(self, what: str) -> str:
        """A name or other text, as typed."""
        if not isinstance(self, Scalar) or not self.text:
            raise self._instead_of("a name", what)
        return self.text

    def as_choice(self, what: str, choices: Collection[str]) -> str:
        """One of these words."""
        word = self.as_text(what)
        if word not in choices:
            raise self.error(
                f"{what} cannot be '{word}'{suggest(word, choices)}: "
                f"use one of {', '.join(choices)}"
            )
        return word

    def as_expression(self, what: str, names: Names | None = None) -> Expr:
        """An expression over `names`, as in `prodform.expr.parse`. A constant one is finite."""
        if not isinstance(self, Scalar) or not self.text.strip():
            raise self._instead_of("a number or an expression", what)
        if self.text.lower().lstrip("+-") in (".nan", ".inf"):
            raise self._instead_of("a finite number", what)
        try:
            value = parse(self.text, names, self.position)
        except InputError as error:
            raise self.error(f"{what}: {error.message}") from None
        if value.is_constant and not math.isfinite(value.value):
            raise self.error(
                f"{what} must be a finite number, but '{self.text[:60]}' is {value.value}: "
                "look for a division by zero or an overflow"
            )
        return value

    def as_number(self, what: str, names: Names | None = None, least: float = -math.inf) -> float:
        """A finite number of at least `least`, which may be written as a constant expression."""
        value = self.as_expression(what, names or {})
        if not value.is_constant:
            raise self.error(f"{what} must be constant, but reads '{value.variables[0]}'")
        if value.value < least:
            wanted = f"must be at least {least:g}" if least else "cannot be negative"
            raise self.error(f"{what} {wanted}, but is {value.value:g}")
        number: float = value.value + 0
        return number

    def as_integer(self, what: str, names: Names | None = None, least: float = -math.inf) -> int:
        """A whole number of at least `least`. Rounding noise, as in `0.1 * 30`, is forgiven."""
        value = self.as_number(what, names, least)
        if abs(value) > 2**53:
            raise self.error(f"{what} is {value:g}, past the limit of 2^53 for whole numbers")
        if abs(value - round(value)) > 4 * math.ulp(value):
            raise self.error(
                f"{what} must be a whole number, but is {value:.15g}: use floor() or ceil()"
            )
        return round(value)


@dataclass(frozen=True, eq=False, slots=True)
class Scalar(Node):
    """Text. It is `plain` unless it was quoted or written as a block."""

    text: str
    plain: bool = True

    @property
    def is_empty(self) -> bool:
        return self.plain and self.text in ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True, eq=False, slots=True)
class List(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True, eq=False, slots=True)
class Map(Node):
    """Values by the text of their keys, in the file's order, with `<<` merges done."""

    entries: Mapping[str, tuple[Scalar, Node]]

    def __contains__(self, key: object) -> bool:
        return key in self.entries

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, key: str) -> Node:
        """The key's value. A key that is missing has an empty one."""
        return self.entries[key][1] if key in self.entries else Scalar(self.position, "")

    def pairs(self) -> Collection[tuple[Scalar, Node]]:
        """Each key, as a node, with its value."""
        return self.entries.values()

    def key(self, key: str) -> Scalar:
        """The key itself, for an error that is about the key."""
        return self.entries[key][0]

    def require(self, key: str, what: str) -> Node:
        """The value of a key that must be there."""
        if key not in self.entries:
            raise self.error(f"{what} has no `{key}`: add one")
        return self[key]

    def only(self, known: Collection[str], what: str) -> None:
        """Refuse any other key."""
        for key in self.entries:
            if key not in known:
                hint = " (a key's colon needs a space after it)" if ":" in key else ""
                raise self.key(key).error(
                    f"unknown key '{key}' in {what}{hint or suggest(key, known)}. "
                    f"It may have: {', '.join(known)}"
                )


@lru_cache(maxsize=8)
def load(text: str, file: str | None = None) -> Node:
    """The file's one document. A file with none gives an empty scalar."""
    from prodform.reading._yaml_events import compose

    return compose(text, file)


def parameters(root: Map, source: Source) -> dict[str, float]:
    """The values under `parameters`, with the user's `--const` settings in force.

    A parameter may be an expression over the others, or be left empty for the user to set.
    """
    given = root["parameters"].as_map("`parameters`")
    source.check_constants(given)
    values: dict[str, float] = dict(source.constants)
    reads: dict[str, tuple[str, ...]] = {}
    for name in given:
        if name in values:
            continue
        if given[name].is_empty:
            raise given.key(name).error(
                f"the parameter '{name}' has no value: give one here, or with --const {name}=..."
            )
        reads[name] = given[name].as_expression(f"the parameter '{name}'").variables
    try:
        order = list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise given[cycle[0]].error(
            f"the parameters are defined in a circle, {' -> '.join(cycle[:10])}: give one a number"
        ) from None
    for name in order:
        if name in reads:
            known = values if set(reads[name]) <= values.keys() else dict.fromkeys(given, 1)
            values[name] = given[name].as_expression(f"the parameter '{name}'", known).value
    return {name: values[name] for name in given}
