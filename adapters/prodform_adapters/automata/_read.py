"""Reading a document."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath

from prodform.errors import suggest
from prodform.expr import all_of
from prodform.ir import Assertion, Automaton, Hint, Model, Region, Station
from prodform.plugin import Source
from prodform.reading.yaml_tree import List, Map, Node, Scalar, load, parameters
from prodform_adapters.automata._defaults import FORMAT, default_high, default_initial, state_values
from prodform_adapters.automata._events import read_event
from prodform_adapters.automata._measures import read_measures
from prodform_adapters.automata._scope import Scope, text

_KEYS = (
    *("format", "name", "time", "parameters", "automata", "formulas", "initial_states", "events"),
    *("actions", "default_measures", "measures", "assertions", "hints", "abstraction"),
    *("constants", "warnings"),
)


def read(source: Source) -> Model | None:
    """The model, or None if the document is a queueing or loss network."""
    root = load(source.text, source.file)
    if not isinstance(root, Map):
        return None
    if "automata" not in root and ("events" not in root or "stations" in root or "links" in root):
        return None
    source.check_files()
    _check_format(root)
    root.only(_KEYS, "a model of automata")
    values = parameters(root, source)
    declared = root.require("automata", "the model").as_map("`automata`")
    automata = tuple(_automaton(key, node, values) for key, node in declared.pairs())
    scope = Scope(root, values, automata)
    listed = root.require("events", "the model").as_list("`events`")
    events = tuple(read_event(node, scope, values) for node in listed)
    times = ("continuous", "discrete")
    discrete = "time" in root and root["time"].as_choice("`time`", times) == "discrete"
    initial_test = None
    if "initial_states" in root:
        initial_test = all_of(scope.expression(root["initial_states"], "`initial_states`"))
    recorded = root["constants"].as_map("`constants`").pairs()
    return Model(
        automata,
        events,
        read_measures(root, scope, automata, events),
        "discrete" if discrete else "continuous",
        initial_test,
        tuple(_assertion(node, scope) for node in root["assertions"].as_list("`assertions`")),
        tuple(_hint(node, scope, values) for node in root["hints"].as_list("`hints`")),
        text(root["abstraction"], "`abstraction`") if "abstraction" in root else None,
        PurePath(source.file).stem if root["name"].is_empty else text(root["name"], "`name`"),
        {key.text: node.as_expression("a constant", {}).value for key, node in recorded} | values,
        tuple(text(node, "a warning") for node in root["warnings"].as_list("`warnings`")),
    )


def _check_format(root: Map) -> None:
    if "format" in root and (version := root["format"].as_number("`format`")) != FORMAT:
        if version > FORMAT:
            raise root["format"].error(
                f"this file has format {version:g}, which is newer than the format {FORMAT} "
                "that this version reads: upgrade prodform"
            )
        raise root["format"].error(f"there is no format {version:g}: write `format: {FORMAT}`")


def _automaton(key: Scalar, node: Node, values: Mapping[str, float]) -> Automaton:
    what = f"the automaton '{key.text}'"
    if isinstance(node, List):
        node = Map(node.position, {"states": (key, node)})
    fields = node.as_map(what, ("states", "low", "high", "initial", "group"))

    def bound(end: str, infinity: str) -> int | None:
        if getattr(fields[end], "text", "").replace(".", "") == infinity:
            return None
        return fields[end].as_integer(f"the `{end}` of {what}", values)

    low = bound("low", "-inf") if "low" in fields else 0
    states = _states(fields["states"], low or 0, what)
    high = bound("high", "inf") if "high" in fields else default_high(low, states)
    if low is not None and high is not None and high - low + 1 < max(len(states), 1):
        problem = f"too small for its {len(states)} states" if states else "empty"
        raise fields["high"].error(f"the range {low}..{high} of {what} is {problem}: widen it")
    group = text(fields["group"], "a group") if "group" in fields else None
    initial = default_initial(low, high)
    automaton = Automaton(key.text, low, high, initial, states, group, key.position)
    if "initial" in fields:
        return automaton._replace(initial=_initial(fields["initial"], automaton, values))
    return automaton


def _is_numeral(node: Node) -> bool:
    return isinstance(node, Scalar) and node.plain and node.text.lstrip("-").isdecimal()


def _states(node: Node, low: int, what: str) -> tuple[str, ...]:
    names: dict[str, None] = {}
    for value, item in enumerate(node.as_list(f"the states of {what}"), low):
        name = text(item, "a state")
        if name in names:
            raise item.error(f"{what} has two states called '{name}': rename one")
        if _is_numeral(item) and name != str(value):
            raise item.error(
                f"the state '{name}' would have the value {value}: use words for states, "
                "or give a range as {low: 1, high: 5}"
            )
        names[name] = None
    return tuple(names)


def _initial(node: Node, automaton: Automaton, values: Mapping[str, float]) -> int:
    what = f"the `initial` of '{automaton.name}'"
    states, word = state_values(automaton), text(node, what)
    if word in states and not _is_numeral(node):
        return states[word]
    if states and word.isidentifier() and word not in values:
        raise node.error(f"{what} must be one of its states, not '{word}'{suggest(word, states)}")
    return node.as_integer(what, values)


def _assertion(node: Node, scope: Scope) -> Assertion:
    fields = node.as_map("an assertion", ("test", "message"))
    written = fields.require("test", "this assertion")
    test = all_of(scope.expression(written, "the `test` of an assertion"))
    if "message" in fields:
        return Assertion(test, text(fields["message"], "a message"), node.position)
    return Assertion(test, f"the assertion '{text(written, 'a test')}' fails", node.position)


def _hint(node: Node, scope: Scope, values: Mapping[str, float]) -> Hint:
    fields = node.as_map("a hint")

    def counters(listed: Node) -> tuple[str, ...]:
        return tuple(scope.automaton(item, "a counter") for item in listed.as_list("counters"))

    members = counters(fields.require("counters", "this hint"))
    if "region" in fields:
        fields.only(("region", "counters", "limit", "waiting"), "a region")
        limit = fields.require("limit", "this region").as_integer("a region's `limit`", values, 0)
        return Region(
            text(fields["region"], "a region"), members, limit, counters(fields["waiting"])
        )
    fields.only(("station", "counters", "discipline", "times"), "a station")
    times = tuple(
        item.as_number("a time", values, 0) for item in fields["times"].as_list("`times`")
    )
    if times and len(times) != len(members):
        raise fields["times"].error("a station needs one of `times` for each of its `counters`")
    station = Station(
        text(fields.require("station", "this hint"), "a station"), members, times=times
    )
    if "discipline" in fields:
        discipline = fields["discipline"].as_choice("`discipline`", ("ps", "fcfs", "lcfs-pr"))
        return station._replace(discipline=discipline)
    return station
