"""The grammar: the union of the four dialects, grouped as the Eclipse plug-in groups."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from prodform.errors import InputError, Position
from prodform.reading import Grammar
from prodform_adapters.pepa._terms import (
    TAU,
    Actions,
    Array,
    Choice,
    Cooperation,
    Formula,
    Hiding,
    Name,
    Operation,
    Prefix,
    Term,
)

_CAPITAL = "[A-ZÀ-ÖØ-ÞΑ-ΩА-Я]"
_LOWER_NAME = rf"(?!{_CAPITAL})[^\W\d][\w']*"
_QUOTED = r'"[^"\n]+"'
_COMMENT = r"(\/\/|%)[^\n]*|\/\*[\s\S]*?\*\/|\{-[\s\S]*?-\}"

_RULES = rf"""
    file: (rate_definition | process_definition)* (choice _END?)?
    rate_definition: NAME _IS rate _END
    process_definition: process _IS choice _END

    ?choice: cooperation (_PLUS cooperation)*
    ?cooperation: prefix | cooperation shared prefix
    ?prefix: postfix | "(" action "," rate ")" "." prefix
    ?postfix: process | "(" choice ")"
        | postfix _SLASH ("<" actions ">" | "{{" actions "}}") -> hiding
        | postfix "[" sum "]" ("[" actions "]")? -> array
        | postfix "[" sum "," "{{" actions "}}" "]" -> array
    process: PROCESS | QUOTED
    ?action: NAME | QUOTED
    ?shared: "<" actions ">" | "||" -> actions
    actions: (action ("," action)*)? | _STAR -> wildcard

    ?rate: sum | WEIGHTED sum -> weighted
    ?sum: product | sum _PLUS product -> add | sum _MINUS product -> subtract
    ?product: signed | product _STAR signed -> multiply | product _SLASH signed -> divide
    ?signed: power | _MINUS signed -> negate | _PLUS signed
    ?power: atom | atom "^" signed -> power
    ?atom: NUMBER -> number | (NAME | PROCESS) -> rate_name | "(" sum ")"
        | NAME "(" sum ("," sum)* ")" -> function

    _IS: /:?=/
    _END: ";"
    _PLUS: "+"
    _MINUS: "-"
    _STAR: "*"
    _SLASH: /\/(?!\*)/
    PROCESS: /{_CAPITAL}[\w']*/
    NAME: /{_LOWER_NAME}/
    QUOTED: /{_QUOTED}/
    NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
    WEIGHTED.2: /(infty|top|T|_)(?=\s+[\w.]|\s*\()/
    SECURITY.2: /(set_default_level|high|low)\s+\w+(\s*,\s*\w+)*\s*;/
    COMMENT.3: /{_COMMENT}/
    %ignore SECURITY
    %ignore COMMENT
    %ignore /[\s#]+/
"""

_SLIPS = {
    r"\bimmediate\s*:|(?<![\w'])[a-z][\w']*\s*\.": "immediate actions are not supported: "
    "give the activity a rate, as in (a, 1000).P",
    r"\(\s*[a-z][\w']*\s*\[": "priorities of actions are not supported: remove the priority",
    r"\bif\b\s*\S": "'if ... then' is not supported: write a process for each case",
    r"/\*|\{-": "this comment is never closed: close it",
    r"\b[A-Z][\w']*\s*:?=[\s(-]*[\d.]": "the name of a rate starts with a lower-case letter",
    r"\(\s*[A-Z][\w']*\s*,": "the name of an action starts with a lower-case letter",
    r"(?<![\w'])[a-z][\w']*\s*=\s*\(\s*[a-z][\w']*\s*,": "the name of a process starts with "
    "an upper-case letter",
    r"\]\s*\{": "an array that cooperates is written P[3][a, b]",
}


def _at(token: Any) -> Position:
    return Position(None, token.line, token.column)


def _name(children: list[Any]) -> Name:
    return Name(str(children[0]).strip('"'), _at(children[0]))


def _operator(symbol: str) -> Any:
    def build(operands: list[Any]) -> Operation:
        placed = (operand.position for operand in operands if not isinstance(operand, float))
        return Operation(symbol, operands, next(placed, Position()))

    return staticmethod(build)


class _Terms:
    """Builds terms while the parser runs. Each method is named after a rule."""

    process = rate_name = staticmethod(_name)
    choice = staticmethod(Choice)
    add, subtract, multiply, divide, power = map(_operator, "+-*/^")
    negate = _operator("negate")

    def rate_definition(self, children: list[Any]) -> tuple[str, Name, Formula]:
        return "rate", _name(children), children[1]

    def process_definition(self, children: list[Any]) -> tuple[str, Name, Term]:
        return "process", children[0], children[1]

    def cooperation(self, children: list[Any]) -> Cooperation:
        return Cooperation(*children)

    def prefix(self, children: list[Any]) -> Prefix:
        action, rate, target = children
        return Prefix(str(action).strip('"'), rate, target, _at(action))

    def hiding(self, children: list[Any]) -> Hiding:
        return Hiding(*children)

    def array(self, children: list[Any]) -> Array:
        body, size, *shared = children
        return Array(body, size, shared[0] if shared else ())

    def actions(self, tokens: list[Any]) -> Actions:
        for token in tokens:
            if token.strip('"') == TAU:
                raise InputError("'tau' is internal and cannot be in a set: remove it", _at(token))
        return tuple(dict.fromkeys(str(token).strip('"') for token in tokens))

    def wildcard(self, _: list[Any]) -> Actions:
        return None

    def number(self, tokens: list[Any]) -> float:
        return float(tokens[0])

    def weighted(self, children: list[Any]) -> Operation:
        return Operation("*", [_name(children), children[1]], _at(children[0]))

    def function(self, children: list[Any]) -> Operation:
        return Operation(str(children[0]), children[1:], _at(children[0]))


_GRAMMAR = Grammar(
    _RULES,
    names={"NAME": "a lower-case name", "PROCESS": "a process name", "QUOTED": "a process name"}
    | {"NUMBER": "a number", "WEIGHTED": "a number", "_IS": "'='", "_SLASH": "'/'"},
    slips=_SLIPS,
    start=["file", "rate"],
    transformer=_Terms(),
    maybe_placeholders=False,
)


def parse(text: str) -> list[Any]:
    """The definitions, each as `(kind, name, body)`, and then the system equation if any."""
    return _GRAMMAR.parse(text, start="file").children


def commented_rates(text: str) -> Iterator[tuple[Name, str]]:
    """Each `%r = formula;`: a definition to the Eclipse plug-in, and a comment to the others."""
    line, counted = 1, 0
    definition = re.compile(rf"[%\s]*({_LOWER_NAME})\s*:?=([^;]*);")
    for comment in re.finditer(f"{_QUOTED}|{_COMMENT}", text) if "%" in text else ():
        start = comment.start()
        while comment[1] == "%" and (found := definition.match(text, start, comment.end())):
            line, counted = line + text.count("\n", counted, start), start
            column = found.start(1) - text.rfind("\n", 0, start)
            yield Name(found[1], Position(None, line, column)), found[2]
            start = found.end()


def parse_rate(text: str, position: Position) -> Formula:
    """The formula of a commented definition that stands at `position`."""
    try:
        return _GRAMMAR.parse("\n" * ((position.line or 1) - 1) + text, start="rate")
    except InputError as error:
        raise InputError(error.message, position) from None
