"""From the YAML parser's events to a tree, with no recursion and a limit on what aliases add."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml

from prodform.errors import InputError, Position, suggest
from prodform.reading.yaml_tree import List, Map, Node, Scalar

MAX_NESTING = 100
MAX_ALIASED_NODES = 2_000_000

_TOO_DEEP = f"maps and lists are nested more than {MAX_NESTING} deep: use fewer levels"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")
}


class _Finished(NamedTuple):
    """A node, with its size and height once every alias in it is written out."""

    node: Node
    size: int = 1
    height: int = 0


@dataclass
class _Open:
    """A map or list whose end is still to come."""

    position: Position
    anchor: str | None
    children: list[_Finished] = field(default_factory=list)


def compose(text: str, file: str | None) -> Node:
    """The tree of the text's one document."""
    try:
        return _Composer(file).run(text)
    except yaml.YAMLError as error:
        raise _explain(error, text, file) from None
    except (UnicodeError, ValueError, OverflowError):
        raise InputError(
            "the text holds a character or an escape that is not Unicode: remove it", Position(file)
        ) from None


class _Composer:
    def __init__(self, file: str | None) -> None:
        self.file = file
        self.anchors: dict[str, _Finished] = {}
        self.stack = [_Open(Position(file, 1, 1), None)]
        self.aliased = 0

    def run(self, text: str) -> Node:
        for event in yaml.parse(text, Loader=_LOADER):
            if isinstance(event, yaml.NodeEvent):
                self.begin(event)
            elif isinstance(event, yaml.CollectionEndEvent):
                self.end(isinstance(event, yaml.MappingEndEvent))
        documents = [child.node for child in self.stack[0].children if not child.node.is_empty]
        if len(documents) > 1:
            raise documents[1].error("a second YAML document starts here: keep one model a file")
        return documents[0] if documents else Scalar(self.stack[0].position, "")

    def begin(self, event: Any) -> None:
        position = Position(self.file, event.start_mark.line + 1, event.start_mark.column + 1)
        if isinstance(event, yaml.AliasEvent):
            self.add(self.follow(str(event.anchor), position), None)
        elif event.tag not in _TAGS:
            raise InputError(
                f"the YAML tag '{event.tag}' is not supported: remove it, "
                "or quote a value that starts with '!'",
                position,
            )
        elif isinstance(event, yaml.ScalarEvent):
            self.add(_Finished(Scalar(position, event.value, not event.style)), event.anchor)
        else:
            self.check_depth(1, position)
            self.stack.append(_Open(position, event.anchor))

    def end(self, is_map: bool) -> None:
        done = self.stack.pop()
        nodes, sizes, heights = zip(*done.children, strict=True) if done.children else ((), (), ())
        node = _map(done.position, nodes) if is_map else List(done.position, nodes)
        self.add(_Finished(node, 1 + sum(sizes), 1 + max(heights, default=0)), done.anchor)

    def add(self, child: _Finished, anchor: str | None) -> None:
        self.stack[-1].children.append(child)
        if anchor is not None:
            self.anchors[anchor] = child

    def follow(self, anchor: str, position: Position) -> _Finished:
        if anchor not in self.anchors:
            raise InputError(
                f"the alias '*{anchor}' has no finished anchor before it"
                f"{suggest(anchor, self.anchors)}: mark an earlier value with '&{anchor}'",
                position,
            )
        target = self.anchors[anchor]
        self.check_depth(target.height, position)
        self.aliased += target.size
        if self.aliased > MAX_ALIASED_NODES:
            raise InputError(
                f"the aliases expand past the limit of {MAX_ALIASED_NODES:,} values: use fewer",
                position,
            )
        return target

    def check_depth(self, height: int, position: Position) -> None:
        if len(self.stack) - 1 + height > MAX_NESTING:
            raise InputError(_TOO_DEEP, position)


def _map(position: Position, nodes: tuple[Node, ...]) -> Map:
    own: dict[str, tuple[Scalar, Node]] = {}
    before: Node | None = None
    for key, value in zip(nodes[::2], nodes[1::2], strict=True):
        if not isinstance(key, Scalar) or not key.text:
            raise key.error("a key must be a name: look for a stray bracket or colon")
        if isinstance(before, Scalar) and before.plain:
            _check_comma(before, key, value)
        if key.text in own:
            raise key.error(
                f"the key '{key.text}' is repeated (first on line "
                f"{own[key.text][0].position.line}): remove or rename one"
            )
        own[key.text], before = (key, value), value
    if "<<" not in own or not own["<<"][0].plain:
        return Map(position, own)
    merged = own.pop("<<")[1]
    entries: dict[str, tuple[Scalar, Node]] = {}
    for other in merged.items if isinstance(merged, List) else (merged,):
        for name, entry in other.as_map("what `<<` merges").entries.items():
            entries.setdefault(name, entry)
    return Map(position, entries | own)


def _check_comma(before: Scalar, key: Scalar, value: Node) -> None:
    """Inside braces a comma ends a value, so `{rate: 5,5}` has the key `5` with no value."""
    if not value.is_empty or key.position.line != before.position.line:
        return
    if before.text.count("(") > before.text.count(")"):
        raise before.error(
            f"inside braces a comma ends the value, so '{before.text}' is cut short: "
            "put the whole expression in quotes"
        )
    if before.text[-1:].isdigit() and key.text[0].isdigit():
        raise before.error(
            f"'{before.text},{key.text}' has a comma, which may be a decimal comma or separate "
            "thousands: write numbers like 1234.5"
        )


def _explain(error: Any, text: str, file: str | None) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
        lines = text[: odd.start() if odd else 0].split("\n")
        return InputError(
            "YAML does not allow this control character: remove it",
            Position(file, len(lines), len(lines[-1]) + 1),
        )
    lines = text.rstrip().split("\n")
    number = min(mark.line + 1, len(lines))
    line = lines[number - 1]
    position = Position(file, number, (mark.column if number > mark.line else len(line)) + 1)
    if re.match(r" *\t", line) or line[mark.column : mark.column + 1] == "\t":
        return InputError("a tab cannot indent YAML: use spaces", position)
    cause = error.problem
    if "nesting depth" in cause:
        return InputError(_TOO_DEEP, position)
    if error.context and error.context_mark:
        cause += f" {error.context} that starts on line {error.context_mark.line + 1}"
    remedy = "check the indentation, and that brackets and quotes are closed"
    if "?" in line.split("#")[0]:
        remedy = "put an expression with `?` and `:` in quotes"
    return InputError(f"not valid YAML ({cause}): {remedy}", position)
