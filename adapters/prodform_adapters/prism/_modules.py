"""Modules as automata and rules: renaming, variables and commands."""

from __future__ import annotations

from typing import NamedTuple

from lark import Token

from prodform.errors import Position, suggest
from prodform.expr import FALSE, ONE, TRUE, ZERO, Expr, var, where
from prodform.ir import Automaton, Rule
from prodform_adapters.prism import _syntax as syntax
from prodform_adapters.prism._scope import Scope
from prodform_adapters.prism._syntax import File, Term

MAX_COPIED_TERMS = 10_000_000


class Instance(NamedTuple):
    """A module of the model: the text of `module` under a renaming, which may be empty."""

    name: Token
    module: syntax.Module
    renaming: dict[str, str]

    def rename(self, name: str) -> str:
        return self.renaming.get(name) or str(name)


class Command(NamedTuple):
    """A command's rules, and where its guard and the rest of it can be evaluated."""

    action: str
    guard: Expr
    rules: tuple[Rule, ...]
    guard_defined: Expr
    rules_defined: Expr
    position: Position


def instances(scope: Scope) -> dict[str, Instance]:
    """Every module by name, in the order written."""
    file = scope.file
    found = {
        module.name.value: Instance(module.name, module, {}) for module in file.all(syntax.Module)
    }
    ordered: dict[str, Instance] = {}
    sizes: dict[str, int] = {}
    copied = 0
    for item in file.all(syntax.Module, syntax.Copy):
        name = item.name.value
        if name in ordered:
            raise file.error(item.name, f"the module '{name}' is declared twice: rename one")
        if isinstance(item, syntax.Copy):
            found[name] = _copy(scope, item, found)
            base = found[name].module
            if base.name not in sizes:
                sizes[base.name.value] = _size(scope, base)
            copied += sizes[base.name] + len(found[name].renaming)
            if copied > MAX_COPIED_TERMS:
                message = f"renaming copies more than the limit of {MAX_COPIED_TERMS:,} terms"
                raise file.error(item.name, f"{message}: count identical modules in one variable")
        ordered[name] = found[name]
    return ordered


def _copy(scope: Scope, copy: syntax.Copy, known: dict[str, Instance]) -> Instance:
    file = scope.file
    if copy.base not in known:
        message = f"there is no module '{copy.base}' to copy{suggest(copy.base, known)}"
        raise file.error(copy.base, f"{message}: declare it first")
    base = known[copy.base]
    pairs: dict[str, str] = {}
    for old, new in copy.pairs:
        if old in pairs:
            raise file.error(old, f"'{old}' is renamed twice: keep one of the pairs")
        if old in scope.definitions and scope.definitions[old].type is None:
            raise file.error(old, f"'{old}' is a formula: rename the names inside it instead")
        pairs[old.value] = new.value
    for variable in base.module.variables:
        if (name := base.rename(variable.name)) not in pairs:
            message = f"'{copy.name}' must rename '{name}', a variable of '{copy.base}'"
            raise file.error(copy.name, f"{message}: add the pair {name}=...")
    earlier = {old: pairs.get(new, new) for old, new in base.renaming.items()}
    return Instance(copy.name, base.module, pairs | earlier)


def _size(scope: Scope, module: syntax.Module) -> int:
    """The terms that one copy reads, those of its formulas included."""
    roots: list[Term | None] = [term for v in module.variables for term in v.bounds or ()]
    roots += [variable.initial for variable in module.variables]
    for command in module.commands:
        roots.append(command.guard)
        for update in command.updates:
            roots += [update.weight, *(value for _, value in update.assignments)]
    size, seen = len(roots), set()
    for root in roots:
        for term in syntax.postorder(root) if root else ():
            size += 1
            if isinstance(term, Token) and term in scope.definitions and term not in seen:
                seen.add(term)
                roots.append(
                    None if scope.definitions[term].type else scope.definitions[term].value
                )
    return size


def automaton(scope: Scope, variable: syntax.Variable, owner: Instance | None) -> Automaton:
    """A variable of a module, or a global one."""
    name = owner.rename(variable.name) if owner else variable.name.value
    low, high, states = (0, 1, ("false", "true")) if variable.type == "bool" else (None, None, ())
    if variable.bounds:
        role = f"a bound of '{name}'"
        low, high = (int(scope.constant(term, "int", role)) for term in variable.bounds)
        if low > high:
            message = f"the range {low}..{high} of '{name}' is empty: put the lower bound first"
            raise scope.file.error(variable.name, message)
    initial = low or 0
    if variable.initial is not None:
        role = f"the initial value of '{name}'"
        initial = int(scope.constant(variable.initial, variable.type, role))
    group = owner.name.value if owner else None
    return Automaton(name, low, high, initial, states, group, scope.file.at(variable.name))


class CommandReader:
    """Reads the commands of one module."""

    def __init__(self, scope: Scope, instance: Instance, automata: dict[str, Automaton]) -> None:
        self._scope, self._instance, self._automata = scope, instance, automata
        self._file: File = scope.file
        self._defined = TRUE

    def read(self, command: syntax.Command) -> Command:
        action, position = self._instance.rename(command.action), self._file.at(command.start)
        guard = self._scope.read(command.guard, "bool", "a guard")
        self._defined = TRUE
        rules = []
        for update in command.updates:
            weight = (
                ONE if update.weight is None else self._read(update.weight, "double", "a weight")
            )
            updates = self._updates(update, action, weight)
            if weight is not ZERO and guard.expr is not FALSE:
                rules.append(Rule(guard.expr, weight, updates, position))
        return Command(action, guard.expr, tuple(rules), guard.defined, self._defined, position)

    def _read(self, term: Term, type_: syntax.Type, role: str, weight: Expr = ONE) -> Expr:
        value = self._scope.read(term, type_, role)
        if value.defined is not TRUE:
            self._defined &= weight.eq(0) | value.defined
        return value.expr

    def _updates(
        self, update: syntax.Update, action: str, weight: Expr
    ) -> tuple[tuple[str, Expr], ...]:
        values: dict[str, Expr] = {}
        for token, term in update.assignments:
            target = self._target(token, action)
            if target.name in values:
                raise self._file.error(token, f"'{target.name}' is updated twice: keep one update")
            type_: syntax.Type = "bool" if target.states else "int"
            value = self._read(term, type_, f"the new value of '{target.name}'", weight)
            if target.states:
                same = value is var(target.name).eq(1)
                value = var(target.name) if same else where(value, 1, 0)
            values[target.name] = value
        return tuple([(n, e) for n, e in values.items() if e.op != "var" or e.value != n])

    def _target(self, token: Token, action: str) -> Automaton:
        name, module = self._instance.rename(token.value), self._instance.name.value
        target = self._automata.get(name)
        if target is None:
            message = f"'{name}' is not a variable{suggest(name, self._automata)}: declare it"
        elif target.group is None and action:
            message = (
                f"a command labelled [{action}] cannot update the global '{name}': "
                "remove the label, or move the variable into a module"
            )
        elif target.group not in (None, module):
            message = (
                f"module '{module}' cannot update '{name}', which belongs to '{target.group}': "
                "synchronise the two on an action, or make the variable global"
            )
        else:
            return target
        raise self._file.error(token, message)
