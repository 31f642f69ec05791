"""A live SNAKES transition taken apart: what it needs, and what each binding does.

SNAKES's own `modes` repeats bindings for equal tokens, tries every combination of tokens, and
knows only one marking, so input arcs are matched here. Guards and outputs are left to SNAKES.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from snakes import nets
from snakes.data import MultiSet, Substitution, iterate

from prodform.errors import InputError

# A value that doubles in size at each firing would fill the memory in a few dozen of them.
MAX_TOKEN_CHARACTERS = 1000

Binding: TypeAlias = dict[str, Any]
Bag: TypeAlias = Counter[tuple[str, Any]]
"""How many of each token, or of each pattern, in each place."""


@dataclass(frozen=True)
class _Variable:
    name: str


@dataclass(frozen=True)
class _Tuple:
    members: tuple[object, ...]


def match(pattern: object, token: object, binding: Binding) -> Binding | None:
    """The binding, extended so that the pattern stands for the token; None if it cannot."""
    if isinstance(pattern, _Variable):
        if pattern.name not in binding:
            return binding | {pattern.name: token}
        pattern = binding[pattern.name]
    elif isinstance(pattern, _Tuple):
        if not isinstance(token, tuple) or len(token) != len(pattern.members):
            return None
        for member, part in zip(pattern.members, token, strict=True):
            if (extended := match(member, part, binding)) is None:
                return None
            binding = extended
        return binding
    return binding if pattern is token or pattern == token else None


def instance(pattern: object, binding: Binding) -> object:
    """The token that the pattern stands for. Raises `KeyError` while a variable is free."""
    if isinstance(pattern, _Tuple):
        return tuple(instance(member, binding) for member in pattern.members)
    return binding[pattern.name] if isinstance(pattern, _Variable) else pattern


def instances(patterns: Bag, binding: Binding) -> Bag:
    tokens: Bag = Counter()
    for (place, pattern), count in patterns.items():
        tokens[place, instance(pattern, binding)] += count
    return tokens


class Mode(NamedTuple):
    """What one binding does. It is enabled only while each place in `exactly` holds that bag."""

    taken: Bag
    tested: list[Bag]
    given: Bag
    exactly: Mapping[str, Bag]


class Inhibitor(NamedTuple):
    patterns: Bag
    condition: Any


class Schema:
    """A transition, with tokens as patterns.

    `flushed` gives the place that each flush variable empties, and `refills` the pairs of places
    whose whole contents move from one to the other. A flush variable that Python code reads is
    in `inspected` instead: each value that it takes is a mode of its own.
    """

    def __init__(self, transition: Any) -> None:
        self.name = str(transition.name)
        self.taken: Bag = Counter()
        self.tested: list[Bag] = []
        self.inhibitors: list[Inhibitor] = []
        self._guard = transition.guard
        flushes = [
            (member._annotation.name, str(place.name))
            for place, annotation in transition.input()
            for member in self._read_input(str(place.name), annotation)
        ]
        outputs = [(place, m) for place, label in transition.output() for m in _members(label)]
        names = Counter(name for name, _ in flushes)
        copies = [isinstance(m, nets.Flush) and m._expr in names for _, m in outputs]
        code = [self._guard, *(m for (_, m), copy in zip(outputs, copies, strict=True) if not copy)]
        mentions = names + Counter(re.findall(r"\w+", repr((code, self.taken, self.tested))))
        self.flushed = {name: place for name, place in flushes if mentions[name] == 1}
        self.inspected = [(name, place) for name, place in flushes if name not in self.flushed]
        self.refills: list[tuple[str, str]] = []
        self._outputs = []
        for (place, member), copy in zip(outputs, copies, strict=True):
            if copy and member._expr in self.flushed:
                self.refills.append((self.flushed[member._expr], str(place.name)))
            else:
                self._outputs.append((place, member))
        self.needed = list(dict.fromkeys(key for bag in (self.taken, *self.tested) for key in bag))

    def _read_input(self, place: str, annotation: Any) -> Iterator[Any]:
        """File what the arc needs, and give back its flush if it is one."""
        if isinstance(annotation, nets.Flush):
            yield annotation
            return
        for member in _members(annotation):
            if isinstance(member, nets.Inhibitor):
                patterns = self._patterns(place, member._annotation)
                self.inhibitors.append(Inhibitor(patterns, member._condition))
            elif isinstance(member, nets.Test):
                self.tested.append(self._patterns(place, member._annotation))
            else:
                self.taken.update(self._patterns(place, member))

    def _patterns(self, place: str, annotation: Any) -> Bag:
        with self._running({}):
            return Counter((place, self._pattern(place, member)) for member in _members(annotation))

    def _pattern(self, place: str, annotation: Any) -> object:
        if isinstance(annotation, nets.Value):
            return annotation.value
        if isinstance(annotation, nets.Variable):
            return _Variable(annotation.name)
        if isinstance(annotation, nets.Tuple):
            return _Tuple(tuple(self._pattern(place, member) for member in annotation))
        raise InputError(
            f"the arc from '{place}' to '{self.name}' has a {type(annotation).__name__} where that "
            "is not supported: use a Value, a Variable or a Tuple there"
        )

    @contextmanager
    def _running(self, binding: Binding) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            values = ", ".join(f"{name}={value!r:.40}" for name, value in binding.items())
            raise InputError(
                f"the transition '{self.name}' raises {type(error).__name__} ({error})"
                f"{' with ' + values if values else ''}: correct its guard or its arcs"
            ) from error

    def inhibiting(self, inhibitor: Inhibitor, bindings: Iterable[Binding]) -> Iterator[Bag]:
        """Of the bags that these bindings of the inhibitor match, those that disable."""
        for binding in bindings:
            with self._running(binding):
                holds = bool(inhibitor.condition(Substitution(binding)))
            if holds:
                yield instances(inhibitor.patterns, binding)

    def mode(self, binding: Binding, exactly: Mapping[str, Bag]) -> Mode | None:
        """What the binding does, given the inspected places' contents; None if it cannot fire."""
        for name, place in self.inspected:
            contents = MultiSet([token for _, token in exactly[place].elements()])
            if (extended := match(_Variable(name), contents, binding)) is None:
                return None
            binding = extended
        given: Bag = Counter()
        with self._running(binding):
            substitution = Substitution(binding)
            if not self._guard(substitution):
                return None
            for place, annotation in self._outputs:
                try:
                    place.check([token.value for token in iterate(annotation.bind(substitution))])
                except ValueError:
                    # This is how SNAKES disables a binding whose token has the wrong type.
                    return None
                given.update((str(place.name), token) for token in annotation.flow(substitution))
            for name, token in given:
                if len(repr(token)) > MAX_TOKEN_CHARACTERS:
                    raise InputError(
                        f"'{self.name}' puts a token in '{name}' that passes the limit of "
                        f"{MAX_TOKEN_CHARACTERS} characters: keep the token values few and small"
                    )
        taken = sum(exactly.values(), instances(self.taken, binding))
        return Mode(taken, [instances(bag, binding) for bag in self.tested], given, exactly)


def _members(annotation: Any) -> list[Any]:
    if isinstance(annotation, nets.MultiArc) and not isinstance(annotation, nets.Tuple):
        return [member for inner in annotation for member in _members(inner)]
    return [annotation]
