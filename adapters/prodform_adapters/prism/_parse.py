"""The grammar of PRISM models and of their long-run properties."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from lark import Token

from prodform.errors import InputError, Position, suggest
from prodform.reading import Grammar
from prodform_adapters.prism import _syntax as syntax
from prodform_adapters.prism._syntax import File, Node

_RULES = r"""
model: (model_type | constant | formula | label | "global" variable | module | copy
        | rewards | init | system)*
model_type: NAME
constant: ("const" [INT | DOUBLE | BOOL] | RATE | PROB) NAME ["=" choice] ";"
formula: "formula" NAME "=" choice ";"
label: "label" QUOTED "=" choice ";"
init: "init" choice "endinit"

module: "module" NAME (variable | command)* "endmodule"
variable: NAME ":" (bounds | INT | BOOL) ["init" choice] ";"
bounds: "[" choice ".." choice "]"
command: OPEN [NAME] "]" choice "->" (certain | update ("+" update)*) ";"
certain: _assignments
update: choice ":" _assignments
_assignments: "true" | assignment ("&" assignment)*
assignment: "(" NAME "'" "=" choice ")"
copy: "module" NAME "=" NAME "[" NAME "=" NAME ("," NAME "=" NAME)* "]" "endmodule"

rewards: "rewards" [QUOTED] (state_item | transition_item)* "endrewards"
state_item: choice ":" choice ";"
transition_item: "[" [NAME] "]" choice ":" choice ";"

system: "system" [QUOTED] interleaved "endsystem"
?interleaved: parallel (INTERLEAVE parallel)*
?parallel: restricted (PARALLEL restricted)*
?restricted: process | restricted "|" "[" NAME ("," NAME)* "]" "|" process
?process: NAME | QUOTED | "(" interleaved ")"
        | process "/" "{" NAME ("," NAME)* "}" -> hide
        | process "{" NAME "<-" NAME ("," NAME "<-" NAME)* "}" -> rename

properties: (constant | formula | label | property | ";")*
property: [QUOTED ":"] (S "=" "?" "[" choice "]"
                       | R ["{" choice "}"] "=" "?" "[" "S" "]"
                       | QUESTION)

?choice: logic | (logic QUESTION choice ":")+ logic
?logic: negation ((AND | OR | IFF | IMPLIES) negation)*
?negation: comparison | NOT negation
?comparison: sum ((EQUAL | UNEQUAL | LESS | AT_MOST | MORE | AT_LEAST) sum)*
?sum: product ((PLUS | MINUS) product)*
?product: power ((TIMES | OVER) power)*
?power: atom (CARET power)?
?atom: NUMBER | NAME | TRUE | FALSE | QUOTED | "(" choice ")"
     | MINUS atom -> minus
     | NAME "(" choice ("," choice)* ")" -> function

INT: "int"
DOUBLE: "double"
BOOL: "bool"
RATE: "rate"
PROB: "prob"
TRUE: "true"
FALSE: "false"
S: "S"
R: "R"
OPEN: "["
INTERLEAVE: "|||"
PARALLEL: "||"
QUESTION: "?"
IMPLIES: "=>"
IFF: "<=>"
OR: "|"
AND: "&"
NOT: "!"
EQUAL: "="
UNEQUAL: "!="
LESS: "<"
AT_MOST: "<="
MORE: ">"
AT_LEAST: ">="
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
CARET: "^"
NUMBER: /([0-9]+(\.[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]+)?/
NAME: /[^\W\d]\w*/
QUOTED: /"[^"\n]+"/
%ignore /\s+/
%ignore /\/\/[^\n]*/
"""
_OPERATORS = "IMPLIES IFF OR AND UNEQUAL LESS AT_MOST MORE AT_LEAST TIMES OVER CARET"
_WORDS = {"NUMBER": "a number", "NAME": "a name", "QUOTED": "a name in double quotes"}
_WORDS |= dict.fromkeys(_OPERATORS.split(), "an operator")

_SLIPS = {
    r"/\*|#": "a comment in PRISM starts with // and ends with its line",
    r"==|&&": "PRISM writes this sign once: use = and &",
    r"\(\s*\w+\s*'": "an update cannot stand here: check for a missing ':', '&' or '->' before it",
}

_TIMES: dict[str, Any] = {"ctmc": "continuous", "stochastic": "continuous"}
_TIMES |= {"dtmc": "discrete", "probabilistic": "discrete"}
_OTHER_TYPES = "mdp nondeterministic pta pomdp popta ctmdp ma smg csg tsg tptg lts idtmc imdp gsmp"
_KEYWORDS = "const formula global init label module rewards system"


def _infix(kind: str) -> Callable[[list[Any]], Node]:
    return lambda children: Node(kind, children[::2], children[1::2])


def _prefix(kind: str) -> Callable[[list[Any]], Node]:
    return lambda children: Node(kind, children[1:], children[:1])


def _grouped(children: list[Any], levels: tuple[tuple[str, tuple[str, ...]], ...]) -> Any:
    """Nest operands and signs by precedence, given as (kind, signs) from the loosest."""
    if len(children) == 1:
        return children[0]
    (kind, signs), tighter = levels[0], levels[1:]
    cuts = [place for place in range(1, len(children), 2) if children[place].value in signs]
    if not cuts:
        return _grouped(children, tighter)
    spans = zip([-1, *cuts], [*cuts, len(children)], strict=True)
    args = [_grouped(children[start + 1 : end], tighter) for start, end in spans]
    return Node(kind, args, [children[place] for place in cuts])


# Levels of precedence share a grammar rule, since each rule costs a reduction for every operand.
_LOGIC = (("implies", ("=>",)), ("iff", ("<=>",)), ("or", ("|",)), ("and", ("&",)))
_COMPARISON = (("equality", ("=", "!=")), ("order", ("<", "<=", ">", ">=")))


class _Builder:
    """Makes the syntax while the parser runs: one method for each rule."""

    model = properties = list
    bounds = assignment = tuple
    sum = staticmethod(_infix("sum"))
    product = staticmethod(_infix("product"))
    power = staticmethod(_infix("power"))
    interleaved = staticmethod(_infix("interleave"))
    parallel = staticmethod(_infix("parallel"))
    negation = staticmethod(_prefix("not"))
    minus = staticmethod(_prefix("minus"))

    def model_type(self, children: list[Token]) -> syntax.ModelType:
        [word] = children
        if word.value in _TIMES:
            return syntax.ModelType(word, _TIMES[word.value])
        if word.value in _OTHER_TYPES.split():
            message = f"the model type is {word}, which is not supported: use a ctmc or a dtmc"
        else:
            near = suggest(word, [*_TIMES, *_KEYWORDS.split()])
            message = f"unexpected '{word[:40]}'{near}: expected a declaration or the model type"
        raise InputError(message, Position(None, word.line, word.column))

    def constant(self, children: list[Any]) -> syntax.Definition:
        word, name, value = children
        declared: Any = "int" if word is None else word.value
        declared = "double" if declared in ("rate", "prob") else declared
        return syntax.Definition(name, declared, value)

    def formula(self, children: list[Any]) -> syntax.Definition:
        return syntax.Definition(children[0], None, children[1])

    def label(self, children: list[Any]) -> syntax.Label:
        return syntax.Label(*children)

    def init(self, children: list[Any]) -> syntax.Init:
        return syntax.Init(*children)

    def module(self, children: list[Any]) -> syntax.Module:
        variables = [child for child in children if isinstance(child, syntax.Variable)]
        commands = [child for child in children if isinstance(child, syntax.Command)]
        return syntax.Module(children[0], variables, commands)

    def variable(self, children: list[Any]) -> syntax.Variable:
        name, domain, initial = children
        if isinstance(domain, Token):
            return syntax.Variable(name, domain.value, None, initial)
        return syntax.Variable(name, "int", domain, initial)

    def command(self, children: list[Any]) -> syntax.Command:
        return syntax.Command(children[0], children[1] or "", children[2], children[3:])

    def certain(self, children: list[Any]) -> syntax.Update:
        return syntax.Update(None, children)

    def update(self, children: list[Any]) -> syntax.Update:
        return syntax.Update(children[0], children[1:])

    def copy(self, children: list[Any]) -> syntax.Copy:
        pairs = list(zip(children[2::2], children[3::2], strict=True))
        return syntax.Copy(children[0], children[1], pairs)

    def rewards(self, children: list[Any]) -> syntax.Rewards:
        return syntax.Rewards(children[0], children[1:])

    def state_item(self, children: list[Any]) -> syntax.RewardItem:
        return syntax.RewardItem(None, *children)

    def transition_item(self, children: list[Any]) -> syntax.RewardItem:
        return syntax.RewardItem(children[0] or "", *children[1:])

    def system(self, children: list[Any]) -> syntax.System:
        return syntax.System(*children)

    def restricted(self, children: list[Any]) -> Node:
        return Node("restricted", [children[0], children[-1]], children[1:-1])

    def hide(self, children: list[Any]) -> Node:
        return Node("hide", children[:1], children[1:])

    def rename(self, children: list[Any]) -> Node:
        return Node("rename", children[:1], children[1:])

    def property(self, children: list[Any]) -> syntax.Property:
        return syntax.Property(children[0], children[1], children[2] if children[2:] else None)

    def choice(self, children: list[Any]) -> Node:
        args = [child for place, child in enumerate(children) if place % 3 != 1]
        return Node("choice", args, children[1::3])

    def logic(self, children: list[Any]) -> Node:
        return _grouped(children, _LOGIC)

    def comparison(self, children: list[Any]) -> Node:
        return _grouped(children, _COMPARISON)

    def function(self, children: list[Any]) -> Node:
        if children[0] == "func" and isinstance(children[1], Token) and children[2:]:
            children = children[1:]
        return Node("function", children[1:], children[:1])


_GRAMMAR = Grammar(_RULES, _WORDS, _SLIPS, start=["model", "properties"], transformer=_Builder())


@lru_cache(maxsize=8)
def parse(text: str, file: str, start: str) -> File:
    """The declarations of a "model" or of its "properties"."""
    try:
        return File(file, _GRAMMAR.parse(text, file, start))
    except InputError as error:
        message, (_, line, column) = error.message, error.position
        # Inside a module a keyword is taken for a new variable's name.
        if message.endswith("expected ':'") and line and column:
            before = text.split("\n")[line - 1][: column - 1].split()
            if before and before[-1] in _KEYWORDS.split():
                message = f"'{before[-1]}' cannot stand inside a module: put endmodule before it"
        raise InputError(message, Position(file, line, column)) from None
