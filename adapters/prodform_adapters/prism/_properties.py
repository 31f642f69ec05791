"""Properties files: `S=?` and `R=? [ S ]` become measures, and the rest are skipped."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import lru_cache

from lark import Token

from prodform.errors import InputError, Position, suggest
from prodform.expr import Expr, all_of, any_of, var
from prodform.ir import Measure, Model
from prodform_adapters.prism._assertions import Assertions
from prodform_adapters.prism._measures import read_labels
from prodform_adapters.prism._operators import Value
from prodform_adapters.prism._parse import parse
from prodform_adapters.prism._scope import Scope
from prodform_adapters.prism._syntax import File, Property, names_in, unquoted

_TOKEN = re.compile(r'//.*|"[^"\n]*"|[0-9]*\.[0-9]\w*|\w+|\S')
_NAMED = r'("[^"]*" : )?'
_LONG_RUN = re.compile(_NAMED + r"(S = \? \[ [^][{}]*\]|R (\{ [^][{}]*\} )?= \? \[ S \])")
_PAIRS = {"(": ")", "[": "]", "{": "}"}
_DECLARATIONS = ("const", "label", "formula", "rate", "prob")


@lru_cache(maxsize=8)
def parse_properties(text: str, file: str) -> tuple[File, tuple[str, ...]]:
    """The file's declarations and properties, and the text of each property.

    The grammar has only the long-run forms. Every other property is overwritten by a "?" and
    blanks, so that the rest keep their numbers and positions.
    """
    pieces, texts, done = [], [], 0
    for tokens in _statements(text, file):
        if tokens[0][0] in _DECLARATIONS:
            continue
        words = [token[0] for token in tokens]
        start, end = tokens[0].start(), tokens[-1].end()
        texts.append(" ".join(re.sub(r"//.*", "", text[start:end]).split()))
        # A typographic quote or sign is left for the parser to point at.
        is_plain = all(word.isascii() or word[1:] or word.isalpha() for word in words)
        if is_plain and ("filter" in words or not _LONG_RUN.fullmatch(" ".join(words))):
            if words[0].startswith('"') and words[1:2] == [":"] and words[2:]:
                start = tokens[2].start()
            pieces += [text[done:start], "?", re.sub(".", " ", text[start + 1 : end])]
            done = end
    return parse("".join([*pieces, text[done:]]), file, "properties"), tuple(texts)


def _statements(text: str, file: str) -> Iterator[list[re.Match[str]]]:
    """Split at each ";" and, since that is optional, where one expression follows another."""
    statement: list[re.Match[str]] = []
    opened: list[re.Match[str]] = []
    for token in _TOKEN.finditer(text):
        word = token[0]
        if word.startswith("//"):
            continue
        if statement and not opened and (word == ";" or _starts_anew(statement, word)):
            yield statement
            statement = []
        if word in _PAIRS:
            opened.append(token)
        elif word in _PAIRS.values() and (not opened or _PAIRS[opened.pop()[0]] != word):
            raise _unmatched(token, file)
        if word != ";" or opened:
            statement.append(token)
    if opened:
        raise _unmatched(opened[-1], file)
    if statement:
        yield statement


def _starts_anew(statement: list[re.Match[str]], word: str) -> bool:
    last = statement[-1][0]
    if statement[0][0] in _DECLARATIONS:
        return False
    if word == "(":
        return last in (")", "]") or last.startswith('"')
    if word == "!":
        return last == "]"
    return bool(re.search(r'[\w")\]]$', last) and re.match(r'[\w"]', word))


def _unmatched(token: re.Match[str], file: str) -> InputError:
    before = token.string[: token.start()]
    position = Position(file, before.count("\n") + 1, len(before) - before.rfind("\n"))
    return InputError(f"this '{token[0]}' has no partner: balance the brackets", position)


class PropertyReader:
    """Reads a properties file against the model's measures, names and labels."""

    def __init__(
        self, scope: Scope, model: Model, labels: dict[str, Value], assertions: Assertions
    ) -> None:
        self._scope, self._assertions = scope, assertions
        self._rewards = [m for m in model.measures if isinstance(m, Measure) and m.kind == "reward"]
        self._labels = scope.labels = dict(labels)
        self._labels["init"] = Value(_initial(model), "bool")
        self._labels["deadlock"] = Value(_deadlock(model), "bool")
        read_labels(scope, self._labels, assertions)

    def read(self, texts: tuple[str, ...]) -> tuple[list[Measure], list[str]]:
        """The measures, and a warning for each property that is skipped."""
        file = self._scope.file
        properties = file.all(Property)
        others = {unquoted(item.name) for item in properties if item.name} - set(self._labels)
        measures: dict[str, Measure] = {}
        warnings = []
        for number, (item, text) in enumerate(zip(properties, texts, strict=True), 1):
            name = unquoted(item.name) if item.name else str(number)
            quoted = [unquoted(n) for n in names_in(item.argument) if n.type == "QUOTED"]
            if item.operator == "?" or (item.operator == "S" and others.intersection(quoted)):
                shown = text if len(text) <= 80 else text[:77] + "..."
                warnings.append(
                    f"skipped property {number} at {file.at(item.operator)._replace(column=None)}, "
                    f"which is not a plain S=? [ test ] or R=? [ S ]: {shown}"
                )
            elif name in measures:
                raise file.error(item.operator, f"two properties are called '{name}': rename one")
            else:
                measures[name] = self._measure(item)._replace(kind="property", name=name)
        return list(measures.values()), warnings

    def _measure(self, item: Property) -> Measure:
        scope, term = self._scope, item.argument
        if item.operator == "S" and term is not None:
            test = scope.read(term, "bool", "the argument of S")
            return Measure("", "", self._assertions.defined(test, scope.file.at(term)))
        if isinstance(term, Token) and term.type == "QUOTED":
            named = {reward.name: reward for reward in self._rewards}
            if unquoted(term) in named:
                return named[unquoted(term)]
            wanted = f"{term}{suggest(unquoted(term), named)}"
        else:
            number = 1 if term is None else int(scope.constant(term, "int", "a reward's number"))
            if 1 <= number <= len(self._rewards):
                return self._rewards[number - 1]
            wanted = str(number)
        known = ", ".join(reward.name for reward in self._rewards[:12]) or "none"
        message = f"the model has no reward structure {wanted}. It has: {known}"
        raise scope.file.error(item.operator, message)


def _initial(model: Model) -> Expr:
    if model.initial_test is not None:
        return model.initial_test
    return all_of(*(var(name).eq(value) for name, value in model.initial.items()))


def _deadlock(model: Model) -> Expr:
    enabled = (
        all_of(*(any_of(*(r.guard & (r.weight > 0) for r in part)) for part in event.parts))
        for event in model.events
    )
    return ~any_of(*enabled)
