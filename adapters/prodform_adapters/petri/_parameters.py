"""Named values that may be defined in terms of each other, in any order."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from prodform.errors import InputError
from prodform.reading.xml_tree import Element

# The first two branches pass over references to places and over the exponents of numbers.
_NAME = re.compile(r"(?:#|cap)\s*\([^()]*\)|(?:#\s*|\d)\w*|(\w+)")


def by_name(named: Iterable[tuple[str, Element]], kind: str) -> dict[str, Element]:
    """The elements by name, which must differ. `kind` is what an error calls a name."""
    found: dict[str, Element] = {}
    for name, element in named:
        if found.setdefault(name, element) is not element:
            raise InputError(
                f"the {kind} '{name}' is used twice, here and on line "
                f"{found[name].position.line}: change one",
                element.position,
            )
    return found


def in_order(definitions: Mapping[str, Element], attribute: str) -> list[str]:
    """The names, each after those that the formula in its `attribute` reads."""
    reads = {
        name: [other for other in _NAME.findall(element.get(attribute)) if other in definitions]
        for name, element in definitions.items()
    }
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            f"'{cycle[0]}' is defined by itself, {' -> '.join(cycle[:10])}: give one a number",
            definitions[cycle[0]].position,
        ) from None
