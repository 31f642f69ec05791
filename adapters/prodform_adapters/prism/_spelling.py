"""Names and expressions as PRISM and Storm both read them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from prodform.errors import InputError
from prodform.expr import TRUE, Expr, const, nodes
from prodform.ir import Automaton
from prodform_adapters.prism._proofs import implies
from prodform_adapters.prism._syntax import Type

LARGEST_INT = 2**31 - 1

_KEYWORDS = """
    A C E F G I P R S U W X Pmax Pmin Rmax Rmin Pmaxmax Pmaxmin Pminmax Pminmin Rmaxmax Rmaxmin
    Rminmax Rminmin atLeastOneOf atMostOneOf bool ceil clock const ctmc ctmdp deadlock double dtmc
    endinit endinvariant endmodule endobservables endplayer endrewards endsystem exactlyOneOf false
    filter floor formula func global init int invariant label log lts ma max mdp min mod module
    nondeterministic observable observables of player pomdp popta pow prob probabilistic pta rate
    rewards round smg stochastic system true
"""
_RESERVED = frozenset(_KEYWORDS.split())
_LONGEST_REPEAT = 80
_LOGIC, _COMPARISON, _SUM, _PRODUCT, _ATOM = range(5)


def _identifier(name: str) -> str:
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    word = re.sub(r"[^A-Za-z0-9_]+", "_", letters) or "_"
    # Storm finds these two keywords even inside a word.
    word = re.sub("end(?=module|rewards)", "end_", word)
    if word[0].isdigit():
        return f"_{word}"
    return f"{word}_" if word in _RESERVED else word


class Names:
    """Distinct identifiers for one namespace. A name in `wanted` that is already one keeps it."""

    def __init__(self, wanted: Iterable[str] = ()) -> None:
        self._given = {name: name for name in wanted if _identifier(name) == name}
        self._taken = set(self._given)
        self._counts: Counter[str] = Counter()

    def __getitem__(self, name: str) -> str:
        if name not in self._given:
            self._given[name] = self.fresh(name)
        return self._given[name]

    def fresh(self, name: str) -> str:
        """An identifier like this name that nothing else has."""
        word = stem = _identifier(name)
        while word in self._taken:
            self._counts[stem] += 1
            word = f"{stem}_{self._counts[stem] + 1}"
        self._taken.add(word)
        return word


class _Text(NamedTuple):
    text: str
    type: Type
    level: int = _ATOM

    def as_(self, type_: Type, level: int = _LOGIC) -> str:
        """The text where this type is needed, in parentheses if it binds below `level`."""
        if self.type == "bool" and type_ != "bool":
            return f"({self.text} ? 1 : 0)"
        if self.type == "double" and type_ == "int":
            return f"floor({self.text})"
        if self.type != "bool" and type_ == "bool":
            return f"({self.text} != 0)"
        return f"({self.text})" if self.level < level else self.text


class Speller:
    """Writes the expressions `roots`. A long part that they use twice becomes a formula."""

    def __init__(self, automata: Iterable[Automaton], names: Names, roots: Iterable[Expr]) -> None:
        self._automata, self._names = {item.name: item for item in automata}, names
        self._texts: dict[Expr, _Text] = {}
        self.formulas: list[str] = []
        uses = Counter(roots)
        order = list(nodes(list(uses)))
        for node in order:
            # These operators are written with their operands repeated.
            uses.update(node.args * (2 if node.op in ("abs", "mod", "table") else 1))
        for node in order:
            text = self._new(node)
            if uses[node] > 1 and len(text.text) > _LONGEST_REPEAT:
                name = names.fresh(f"part{len(self.formulas) + 1}")
                self.formulas.append(f"formula {name} = {text.text};")
                text = _Text(name, text.type)
            self._texts[node] = text

    def __call__(self, expr: Expr, type_: Type) -> str:
        return self._texts[expr].as_(type_)

    def _new(self, node: Expr) -> _Text:
        if node.op == "const":
            return _literal(node.value)
        if node.op == "var":
            return _Text(self._names[node.value], "int")
        args = [self._texts[arg] for arg in node.args]
        if node.op == "table":
            return _table(args[0].as_("double", _SUM), node.value)
        if node.op == "+":
            return _sum(args)
        if node.op in ("*", "/"):
            return _product(node, args)
        if node.op == "mod" and not implies(TRUE, node.args[0] >= 0, self._automata):
            # Storm's mod takes a negative multiple of n to n, which a second mod takes to 0.
            args[0] = _function("mod", args)
        return _test(node, args) if node.is_test else _function(node.op, args)


def _literal(value: float) -> _Text:
    if isinstance(value, bool):
        return _Text(str(value).lower(), "bool")
    if not math.isfinite(value):
        raise InputError(f"PRISM has no way to write the number {value}: make it finite")
    whole = isinstance(value, int) and abs(value) <= LARGEST_INT
    text = repr(value if whole else float(value))
    return _Text(text, "int" if whole else "double", _PRODUCT if value < 0 else _ATOM)


def _widest(args: Iterable[_Text]) -> Type:
    return "double" if any(arg.type == "double" for arg in args) else "int"


def _sum(args: list[_Text]) -> _Text:
    terms = [arg.as_("double", _PRODUCT) for arg in args]
    if _widest(args) == "int":
        terms.sort(key=lambda term: term.startswith("-"))
    signed = [f" - {t[1:].removeprefix('1*')}" if t[0] == "-" else f" + {t}" for t in terms[1:]]
    return _Text("".join([terms[0], *signed]), _widest(args), _SUM)


def _product(node: Expr, args: list[_Text]) -> _Text:
    scale = node.args[0].value
    # PRISM's ints have 32 bits, which a large multiple would overflow.
    if node.args[0].is_constant and abs(scale) >= 1000:
        args[0] = _literal(float(scale))
    factors = [args[0].as_("double", _PRODUCT), *(arg.as_("double", _ATOM) for arg in args[1:])]
    return _Text(node.op.join(factors), "double" if node.op == "/" else _widest(args), _PRODUCT)


def _test(node: Expr, args: list[_Text]) -> _Text:
    if node.op == "not":
        return _Text("!" + args[0].as_("bool", _ATOM), "bool", _LOGIC)
    if node.op in ("and", "or"):
        sign = " & " if node.op == "and" else " | "
        return _Text(sign.join(arg.as_("bool", _COMPARISON) for arg in args), "bool", _LOGIC)
    sign = node.op.replace("==", "=")
    if node.args[0].is_constant:
        sign, args = sign.replace("<", ">"), args[::-1]
    return _Text(f" {sign} ".join(arg.as_("double", _SUM) for arg in args), "bool", _COMPARISON)


def _choice(test: str, then: _Text, otherwise: _Text) -> _Text:
    text = f"({test} ? {then.as_('double')} : {otherwise.as_('double')})"
    return _Text(text, _widest((then, otherwise)))


def _table(index: str, values: tuple[float, ...]) -> _Text:
    """A binary search over the runs of equal entries."""
    runs = [next(run) for _, run in groupby(enumerate(values), key=lambda entry: entry[1])]

    def search(first: int, end: int) -> _Text:
        middle = (first + end) // 2
        if middle == first:
            return _literal(const(runs[first][1]).value)
        return _choice(f"{index} < {runs[middle][0]}", search(first, middle), search(middle, end))

    return search(0, len(runs))


def _function(op: str, args: list[_Text]) -> _Text:
    if op == "if":
        return _choice(args[0].as_("bool"), *args[1:])
    words = [arg.as_("double") for arg in args]
    first, last = args[0].as_("double", _ATOM), args[-1].as_("double", _ATOM)
    if op in ("min", "max") or (op == "mod" and _widest(args) == "int"):
        return _Text(f"{op}({', '.join(words)})", _widest(args))
    if op == "mod":
        return _Text(f"({first} - {last}*floor({first}/{last}))", "double")
    if op == "abs":
        return _Text(f"max({words[0]}, 0 - {first})", _widest(args))
    if op in ("floor", "ceil", "round"):
        text = f"floor({words[0]} + 0.5)" if op == "round" else f"{op}({words[0]})"
        return _Text(text, "int")
    if op == "exp":
        return _Text(f"pow({math.e}, {words[0]})", "double")
    if op == "log":
        return _Text(f"log({words[0]}, {words[1] if words[1:] else math.e})", "double")
    # A power of ints would be an int, which overflows and takes no negative exponent.
    base = words[0] if _widest(args) == "double" else f"1.0*{first}"
    return _Text(f"pow({base}, {words[1]})", "double")
