"""LALR grammars that are built on first use and report syntax errors in the user's terms."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any
from zlib import crc32

from prodform.errors import InputError, Position


class Grammar:
    """A lark grammar. `names` gives the words for its terminals, such as "a number".

    A `transformer` runs while parsing, so it must keep no state. Other options go to lark.
    """

    def __init__(self, rules: str, names: Mapping[str, str] | None = None, **options: Any) -> None:
        self._rules, self._names, self._options = rules, dict(names or {}), options

    @cached_property
    def _parser(self) -> Any:
        from lark import Lark

        try:
            return Lark(self._rules, parser="lalr", cache=self._cache_file(), **self._options)
        except (OSError, RuntimeError):
            return Lark(self._rules, parser="lalr", **self._options)

    def _cache_file(self) -> str:
        # The user's own folder: lark unpickles this file, so it must not lie in a shared one.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "prodform"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return str(folder / f"grammar-{crc32(self._rules.encode()):08x}.lark")

    def parse(self, text: str, file: str | None = None, start: str | None = None) -> Any:
        """The parse tree, or an `InputError` that says what stands where and what was expected."""
        from lark.exceptions import UnexpectedInput

        try:
            return self._parser.parse(text, start=start)
        except UnexpectedInput as error:
            raise self._explain(error, text, file) from None

    def _explain(self, error: Any, text: str, file: str | None) -> InputError:
        token = getattr(error, "token", None)
        position = Position(file, error.line, error.column)
        if token is None:
            return InputError(
                f"unexpected character {error.char!r}: remove or replace it", position
            )
        found = f"'{token[:40]}'"
        if token.type == "$END":
            lines = text.rstrip().split("\n")
            found, position = "end of text", Position(file, len(lines), len(lines[-1]) + 1)
        wanted = sorted({self._word(name) for name in error.accepts or error.expected})
        listed = " or ".join(filter(None, [", ".join(wanted[:-1]), *wanted[-1:]]))
        return InputError(f"unexpected {found}: expected {listed}", position)

    def _word(self, terminal: str) -> str:
        if terminal in self._names or terminal == "$END":
            return self._names.get(terminal, "the end")
        pattern = self._parser.get_terminal(terminal).pattern
        return f"'{pattern.value}'" if pattern.type == "str" else terminal.lower().strip("_")
