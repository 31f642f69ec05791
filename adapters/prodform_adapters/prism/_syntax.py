"""A PRISM file as it is written, before any constant has a value."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

from lark import Token

from prodform.errors import InputError, Position

Type: TypeAlias = Literal["int", "double", "bool"]
Term: TypeAlias = "Node | Token"


class Node(NamedTuple):
    """An operation in an expression or a system. `words` holds its signs or names, in order."""

    kind: str
    args: list[Term]
    words: list[Token]


class Definition(NamedTuple):
    """A constant, which has a `type` and may lack a `value`, or a formula, which has no type."""

    name: Token
    type: Type | None
    value: Term | None


class Label(NamedTuple):
    name: Token
    test: Term


class Variable(NamedTuple):
    name: Token
    type: Type
    bounds: tuple[Term, Term] | None
    initial: Term | None


class Update(NamedTuple):
    weight: Term | None
    assignments: list[tuple[Token, Term]]


class Command(NamedTuple):
    start: Token
    action: str
    guard: Term
    updates: list[Update]


class Module(NamedTuple):
    name: Token
    variables: list[Variable]
    commands: list[Command]


class Copy(NamedTuple):
    """A module made from `base` by renaming."""

    name: Token
    base: Token
    pairs: list[tuple[Token, Token]]


class RewardItem(NamedTuple):
    """`action` is None in a state item, and "" in an item for the unlabelled commands."""

    action: str | None
    guard: Term
    value: Term


class Rewards(NamedTuple):
    name: Token | None
    items: list[RewardItem]


class Init(NamedTuple):
    test: Term


class System(NamedTuple):
    name: Token | None
    body: Term


class ModelType(NamedTuple):
    word: Token
    time: Literal["continuous", "discrete"]


class Property(NamedTuple):
    """`S=? [ argument ]` or `R{argument}=? [ S ]`; any other form has the operator "?"."""

    name: Token | None
    operator: Token
    argument: Term | None


class File(NamedTuple):
    """A model or a properties file: its declarations in the order written."""

    name: str
    declarations: list[Any]

    def all(self, *kinds: type) -> list[Any]:
        return [item for item in self.declarations if isinstance(item, kinds)]

    def at(self, term: Term) -> Position:
        token = term.words[0] if isinstance(term, Node) else term
        return Position(self.name, token.line, token.column)

    def error(self, term: Term, message: str) -> InputError:
        return InputError(message, self.at(term))


def unquoted(token: Token) -> str:
    return token.value.strip('"')


def postorder(root: Term, expand: Callable[[Term], Term] | None = None) -> list[Term]:
    """Every term, operands first. It does not recurse, so nesting cannot exhaust the stack."""
    order, stack = [], [root]
    while stack:
        term = stack.pop() if expand is None else expand(stack.pop())
        order.append(term)
        if isinstance(term, Node):
            stack += term.args
    order.reverse()
    return order


def names_in(root: Term | None) -> list[Token]:
    """The names and quoted labels that an expression uses."""
    terms = [] if root is None else postorder(root)
    return [term for term in terms if isinstance(term, Token) and term.type in ("NAME", "QUOTED")]
