"""XML as a light tree with positions. No entity is expanded and nothing is fetched."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from prodform.errors import InputError, Position

__all__ = ["Element", "parse", "root_tag"]

MAX_NESTING = 200
MAX_ELEMENTS = 4_000_000

# Possessive throughout, so that a look at any text costs one pass.
_ROOT = re.compile(
    r"""\ufeff?(?:\s++|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*+(?:\[.*?\]\s*+)?>)*+
    <(?:[-\w.]++:)?([-\w.]++)""",
    re.DOTALL | re.VERBOSE,
)
_REFERENCE = re.compile(r"&(?!(?:amp|lt|gt|quot|apos);)\w++;")
_CUT_SHORT = ("no element found", "unclosed token", "unclosed CDATA section", "partial character")


@dataclass(slots=True, eq=False)
class Element:
    """An element. `tag` has no namespace, and `text` is its own text without outer space."""

    tag: str
    attributes: dict[str, str]
    position: Position
    text: str = ""
    children: list[Element] = field(default_factory=list, repr=False)

    def get(self, name: str, default: str = "") -> str:
        """An attribute without outer space, or `default` if it is missing or empty."""
        return self.attributes.get(name, "").strip() or default

    def require(self, name: str) -> str:
        """An attribute that must be there."""
        value = self.get(name)
        if not value:
            raise InputError(f"<{self.tag}> has no '{name}' attribute: add one", self.position)
        return value

    def find(self, tag: str) -> Element | None:
        """The first child with this tag."""
        return next((child for child in self.children if child.tag == tag), None)

    def find_all(self, tag: str) -> list[Element]:
        """The children with this tag."""
        return [child for child in self.children if child.tag == tag]

    def walk(self) -> Iterator[Element]:
        """This element and all inside it, in the order of the file."""
        stack = [self]
        while stack:
            element = stack.pop()
            yield element
            stack += reversed(element.children)


def root_tag(text: str) -> str | None:
    """The root element's tag, read without parsing the rest; None if the text is not XML."""
    match = _ROOT.match(text)
    return match[1] if match else None


def parse(text: str, file: str | None = None) -> Element:
    """The root element of decoded text, or an `InputError` that says where the XML breaks."""
    # Counted beforehand, since the elements would take a gigabyte before the last was reached.
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise InputError(
            f"the file has more than the limit of {MAX_ELEMENTS:,} elements: "
            "save it without layout and results",
            Position(file),
        )
    return _Reader(text, file).read()


class _Reader:
    def __init__(self, text: str, file: str | None) -> None:
        # Expat refuses blank lines before the declaration, which pasted files often have.
        self.text = text.lstrip("\ufeff \t\r\n")
        skipped = text[: len(text) - len(self.text)].lstrip("\ufeff").split("\n")
        self.lines, self.columns = len(skipped) - 1, len(skipped[-1])
        self.file = file
        self.document = Element("", {}, Position(file))
        self.open: list[tuple[Element, list[str]]] = [(self.document, [])]
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartElementHandler = self.start
        parser.EndElementHandler = self.end
        parser.CharacterDataHandler = lambda data: self.open[-1][1].append(data)
        parser.StartDoctypeDeclHandler = self.doctype
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self.refuse_declaration

    def read(self) -> Element:
        try:
            self.parser.Parse(self.text.encode("utf-8", "replace"), True)
        except expat.ExpatError as error:
            message = self.explain(expat.ErrorString(error.code))
            raise InputError(message, self.position(error.lineno, error.offset)) from None
        return self.document.children[0]

    def position(self, line: int, offset: int) -> Position:
        return Position(self.file, line + self.lines, offset + 1 + (line == 1) * self.columns)

    def here(self) -> Position:
        return self.position(self.parser.CurrentLineNumber, self.parser.CurrentColumnNumber)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, self.here())
        if len(self.open) > MAX_NESTING:
            raise InputError(
                f"elements are nested more than {MAX_NESTING} deep: use fewer levels",
                element.position,
            )
        self.open[-1][0].children.append(element)
        self.open.append((element, []))

    def end(self, tag: str) -> None:
        element, pieces = self.open.pop()
        element.text = "".join(pieces).strip()

    def doctype(self, name: str, system: str | None, public: str | None, inline: bool) -> None:
        # Beside an unread DTD, expat would drop an unknown entity from a value in silence.
        if (system or inline) and (reference := _REFERENCE.search(self.text)):
            raise InputError(
                f"the entity {reference[0][:40]} is not expanded: write its text in its place",
                self.here(),
            )

    def refuse_declaration(self, *_: object) -> NoReturn:
        raise InputError(
            "entities and attribute defaults in a DOCTYPE are not read: "
            "write their values in place and remove it",
            self.here(),
        )

    def explain(self, cause: str) -> str:
        inner = self.open[-1][0]
        opened = f"<{inner.tag}> from line {inner.position.line}"
        if not self.text:
            return "the file is empty: save the model again"
        if cause in _CUT_SHORT:
            inside = f" inside {opened}" if inner is not self.document else ""
            return f"the XML is cut short{inside}: save or copy the whole file again"
        if cause == "mismatched tag":
            return f"malformed XML: this end tag does not match {opened}: close that first"
        if "invalid token" in cause or "entity" in cause:
            return (
                f"malformed XML, {cause}: check the quotes and brackets here, "
                "and write & and < in a value as &amp; and &lt;"
            )
        return f"malformed XML, {cause}: correct it here, or save the model again"
