"""From a PRISM model and its properties to the IR."""

from __future__ import annotations

from dataclasses import replace
from pathlib import PurePath
from typing import Literal

from prodform.errors import InputError, Position
from prodform.expr import FALSE, ONE, Expr, conjuncts, evaluate, var
from prodform.ir import Automaton, Event, Measure, Model
from prodform.plugin import Source
from prodform_adapters.prism import _syntax as syntax
from prodform_adapters.prism._assertions import Assertions, normalised
from prodform_adapters.prism._compose import Meeting, compose
from prodform_adapters.prism._measures import read_labels, read_rewards
from prodform_adapters.prism._modules import CommandReader, Instance, automaton, instances
from prodform_adapters.prism._operators import Value
from prodform_adapters.prism._parse import parse
from prodform_adapters.prism._properties import PropertyReader, parse_properties
from prodform_adapters.prism._scope import Scope
from prodform_adapters.prism._syntax import File


def translate(source: Source) -> Model:
    """The model under the source's constants, with the measures of its properties."""
    file = parse(source.text, source.file, "model")
    time = _time(file)
    source.check_files(properties=True)
    given = source.properties
    extra, texts = parse_properties(given.text, given.file) if given else (File("", []), ())
    definitions = [*file.all(syntax.Definition), *extra.all(syntax.Definition)]
    source.check_constants(item.name.value for item in definitions if item.type)

    scope = Scope(file)
    scope.declare(source.constants)
    modules = [(item, scope.renamed(item.renaming)) for item in instances(scope).values()]
    automata = _automata(scope, modules)
    initial_test = _initial_test(scope, automata)
    start = {name: item.initial for name, item in automata.items()}
    assertions = Assertions(automata, start if initial_test is None else None)

    commands = {}
    for instance, inner in modules:
        read = map(CommandReader(inner, instance, automata).read, instance.module.commands)
        commands[instance.name.value] = list(map(normalised, read) if time == "discrete" else read)
    process, actions = compose(file, commands)
    events = []
    for action, meetings in process.items():
        for meeting in meetings:
            assertions.meeting(action, meeting, time == "discrete")
            events.append(_event(action, meeting))

    labels: dict[str, Value] = {}
    read_labels(scope, labels, assertions)
    measures = [Measure("mean", name, var(name)) for name in automata]
    measures += [Measure("probability", name, label.expr) for name, label in labels.items()]
    measures += read_rewards(scope, actions, assertions)
    measures += [Measure("throughput", name, flows=((name, ONE),)) for name in process if name]
    model = Model(
        tuple(automata.values()),
        tuple(sorted((e for e in events if all(e.parts)), key=lambda e: e.position or ())),
        tuple(measures),
        time,
        initial_test,
        name=PurePath(source.file).stem,
        constants=scope.check_definitions(),
    )
    if given:
        inner = Scope(extra, scope)
        inner.declare(source.constants)
        properties, skipped = PropertyReader(inner, model, labels, assertions).read(texts)
        model = replace(model, measures=(*measures, *properties), warnings=tuple(skipped))
    return replace(model, assertions=assertions.collected())


def _time(file: File) -> Literal["continuous", "discrete"]:
    types = file.all(syntax.ModelType)
    if len(types) > 1:
        raise file.error(types[1].word, "the model type is given twice: keep one")
    if not types:
        cause = (
            "has no model type, so PRISM takes it for an mdp" if file.declarations else "is empty"
        )
        message = f"the file {cause}: start the model with ctmc or dtmc"
        raise InputError(message, Position(file.name, 1, 1))
    return types[0].time


def _automata(scope: Scope, modules: list[tuple[Instance, Scope]]) -> dict[str, Automaton]:
    """Declare every variable, and only then read the ranges, which may not use any."""
    declared: list[tuple[Scope, syntax.Variable, Instance | None]] = []
    declared += [(scope, variable, None) for variable in scope.file.all(syntax.Variable)]
    declared += [(inner, v, item) for item, inner in modules for v in item.module.variables]
    if not declared:
        message = "the model has no variables: declare one in a module"
        raise scope.file.error(scope.file.all(syntax.ModelType)[0].word, message)
    has_init_block = bool(scope.file.all(syntax.Init))
    for _, variable, owner in declared:
        name = owner.rename(variable.name) if owner else variable.name.value
        place = owner.name if owner and owner.renaming else variable.name
        scope.declare_variable(name, variable.type, place)
        if variable.initial is not None and has_init_block:
            message = f"'{name}' has an initial value, but so has init ... endinit: keep one"
            raise scope.file.error(variable.initial, message)
    return {item.name: item for item in (automaton(*entry) for entry in declared)}


def _initial_test(scope: Scope, automata: dict[str, Automaton]) -> Expr | None:
    """The test of `init ... endinit`. If it spells out one state, the automata start there."""
    file, blocks = scope.file, scope.file.all(syntax.Init)
    if not blocks:
        return None
    if len(blocks) > 1:
        raise file.error(blocks[1].test, "init ... endinit is given twice: join the two with &")
    term = blocks[0].test
    test = scope.read(term, "bool", "init ... endinit").expr
    fixed = dict(filter(None, (_fixed(item, automata) for item in conjuncts(test))))
    single = len(fixed) == len(automata)
    if test is FALSE or (single and not evaluate(test, fixed)):
        raise file.error(term, "no state passes init ... endinit: loosen the test")
    for name, item in automata.items():
        if single:
            automata[name] = item._replace(initial=fixed[name])
        elif item.high is None:
            message = f"init ... endinit cannot range over '{name}', an unbounded int"
            raise file.error(term, f"{message}: give it a range, or fix every variable")
    return None if single else test


def _fixed(test: Expr, automata: dict[str, Automaton]) -> tuple[str, int] | None:
    """The variable and its value in a test such as `x = 3` or `!b`."""
    if test.op in ("==", "!=") and test.args[0].op == "var" and test.args[1].is_constant:
        name, value = test.args[0].value, test.args[1].value
        if test.op == "==" and test.args[1].is_whole:
            return name, value
        if automata[name].states:
            return name, 1 - value
    return None


def _event(action: str, meeting: Meeting) -> Event:
    parts = tuple(tuple(rule for command in part for rule in command.rules) for part in meeting)
    return Event(action, parts, position=meeting[0][0].position)
