"""Parallel composition: which commands fire together."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

from lark import Token

from prodform.errors import InputError, suggest
from prodform_adapters.prism._modules import Command
from prodform_adapters.prism._syntax import File, Node, System, Term, postorder, unquoted

MAX_SYNCHRONISATIONS = 200_000

Meeting: TypeAlias = tuple[tuple[Command, ...], ...]
"""The commands on one action of each of the modules that fire together."""

Process: TypeAlias = dict[str, list[Meeting]]
"""The ways in which each action of an alphabet can fire; "" holds the unlabelled ones."""


class Composition(NamedTuple):
    """The whole system, and every action name that it or a module uses."""

    process: Process
    actions: set[str]


def compose(file: File, modules: Mapping[str, list[Command]]) -> Composition:
    """Join the modules as the file's `system` says, or else on all their common actions."""
    processes = {name: _process(commands) for name, commands in modules.items()}
    actions = {action for process in processes.values() for action in process}
    systems = file.all(System)
    if systems:
        return Composition(_System(file, systems, processes, actions).evaluate(), actions)
    whole: Process = {}
    for process in processes.values():
        _join(whole, process, [action for action in process if action in whole])
    return Composition(whole, actions)


def _process(commands: list[Command]) -> Process:
    by_action: dict[str, list[Command]] = {}
    for command in commands:
        by_action.setdefault(command.action, []).append(command)
    return {
        action: [(tuple(same),)] if action else [((command,),) for command in same]
        for action, same in by_action.items()
    }


def _join(left: Process, right: Process, shared: Iterable[str]) -> None:
    """Add `right` to `left`, synchronising on the shared actions and interleaving the rest."""
    together = dict.fromkeys(filter(None, shared))
    for action in together:
        ours, theirs = left.get(action, []), right.get(action, [])
        if len(ours) * len(theirs) > MAX_SYNCHRONISATIONS:
            raise InputError(
                f"more than the limit of {MAX_SYNCHRONISATIONS:,} sets of modules can meet on "
                f"'{action}': count identical modules in one variable"
            )
        if action in left or action in right:
            left[action] = [one + other for one in ours for other in theirs]
    for action, meetings in right.items():
        if action not in together:
            left.setdefault(action, []).extend(meetings)


class _System:
    """Evaluates the first `system` block, which may refer to the others by name."""

    def __init__(
        self, file: File, systems: list[System], processes: dict[str, Process], actions: set[str]
    ) -> None:
        self._file, self._main, self._actions = file, systems[0].body, actions
        self._modules, self._unused = list(processes), processes
        self._named: dict[str, Term] = {}
        for name, body in systems[1:]:
            if name is None or unquoted(name) in self._named:
                raise file.error(
                    body, "a further system block needs a name of its own: give it one"
                )
            self._named[unquoted(name)] = body

    def evaluate(self) -> Process:
        stack: list[Process] = []
        for term in postorder(self._main, self._expand):
            if isinstance(term, Node):
                count = len(term.args)
                try:
                    stack[-count:] = [self._apply(term, stack[-count:])]
                except InputError as error:
                    raise self._file.error(term, error.message) from None
            else:
                stack.append(self._module(term))
        for name in self._unused:
            raise self._file.error(self._main, f"the system leaves out the module '{name}': add it")
        return stack[0]

    def _expand(self, term: Term) -> Term:
        while isinstance(term, Token) and term.type == "QUOTED":
            if unquoted(term) not in self._named:
                message = f"the system {term} is unknown or already in use: use each one once"
                raise self._file.error(term, message)
            term = self._named.pop(unquoted(term))
        return term

    def _module(self, name: Token) -> Process:
        if name in self._unused:
            return self._unused.pop(name)
        if name in self._modules:
            raise self._file.error(name, f"the system names '{name}' twice: copy it by renaming")
        raise self._file.error(name, f"unknown module '{name}'{suggest(name, self._modules)}")

    def _apply(self, node: Node, args: list[Process]) -> Process:
        words, whole = [word.value for word in node.words], args[0]
        if node.kind == "hide":
            return self._rename(whole, dict.fromkeys(words, ""))
        if node.kind == "rename":
            if len(set(words[::2])) < len(words[::2]):
                raise InputError("an action is renamed twice: keep one of the pairs")
            return self._rename(whole, dict(zip(words[::2], words[1::2], strict=True)))
        for process in args[1:]:
            if node.kind == "parallel":
                _join(whole, process, [action for action in process if action in whole])
            else:
                _join(whole, process, words if node.kind == "restricted" else ())
        return whole

    def _rename(self, process: Process, names: Mapping[str, str]) -> Process:
        self._actions.update(names.values())
        moved = [(new, process.pop(old)) for old, new in names.items() if old in process]
        for action, meetings in moved:
            process.setdefault(action, []).extend(meetings)
        return process
