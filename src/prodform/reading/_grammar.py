"""LALR grammars that are built on first use and report syntax errors in the user's terms."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any
from zlib import crc32

from prodform.errors import InputError, Position, suggest
from prodform.reading._text import position_after

_NUMBER_SLIPS = {
    r"[0-9],[0-9]": "this may be a decimal comma: write numbers like 1234.5",
    r"[0-9][ _'][0-9]{3}\b": "this may separate thousands: write numbers like 1234.5",
}


class Grammar:
    """A lark grammar. `names` gives the words for its terminals, such as "a number".

    `slips` maps patterns of common mistakes to their messages: one is given when a match covers
    the place of a syntax error. A `transformer` runs while parsing, so it must keep no state.
    Other options go to lark.
    """

    def __init__(
        self,
        rules: str,
        names: Mapping[str, str] | None = None,
        slips: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self._slips = {**(slips or {}), **_NUMBER_SLIPS}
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
            raise self._explain(error, text, file, start) from None

    def _explain(self, error: Any, text: str, file: str | None, rule: str | None) -> InputError:
        token = getattr(error, "token", None)
        position = Position(file, error.line, error.column)
        if slip := self._slip(text, error.pos_in_stream):
            return InputError(slip, position)
        if token is None:
            return InputError(
                f"unexpected character {error.char!r}: remove or replace it", position
            )
        found, start = f"'{token[:40]}'", token.start_pos
        if token.type == "$END":
            start = len(text.rstrip())
            found, position = "end of text", position_after(text[:start], file)
        wanted = sorted({self._word(name) for name in error.accepts or error.expected})
        listed = " or ".join(filter(None, [", ".join(wanted[:-1]), *wanted[-1:]]))
        last = self._last_token(text[:start], rule)
        if last and "';'" in wanted and (last.end_line < position.line or token.type == "$END"):
            return InputError(
                f"a ';' is probably missing after '{last[:40]}': add it. Otherwise {found} on "
                f"line {position.line} should be {listed}",
                Position(file, last.end_line, last.end_column),
            )
        if last and (near := self._near_keyword(last)):
            message = f"unexpected {found} after '{last[:40]}'{near}: expected {listed}"
            return InputError(message, Position(file, last.line, last.column))
        return InputError(
            f"unexpected {found}{self._near_keyword(token)}: expected {listed}", position
        )

    def _slip(self, text: str, place: int) -> str | None:
        before = text[max(place - 200, 0) : place].rpartition("\n")[2]
        near = before + text[place : place + 200].partition("\n")[0]
        for pattern, cause in self._slips.items():
            if any(m.start() <= len(before) < m.end() for m in re.finditer(pattern, near)):
                return cause
        return None

    def _last_token(self, text: str, rule: str | None) -> Any:
        """Read again, since only the lexer knows which text is a comment."""
        from lark.exceptions import UnexpectedInput

        last = None
        with suppress(UnexpectedInput):
            for token in self._parser.parse_interactive(text, rule).iter_parse():
                last = token
        return last

    def _near_keyword(self, word: str) -> str:
        literals = [t.pattern.value for t in self._parser.terminals if t.pattern.type == "str"]
        keywords = [literal for literal in literals if literal.isalpha() and literal[2:]]
        close = get_close_matches(word.lower()[:40], keywords, cutoff=0.8)
        return "" if word in keywords else suggest(word, close)

    def _word(self, terminal: str) -> str:
        if terminal in self._names or terminal == "$END":
            return self._names.get(terminal, "the end")
        pattern = self._parser.get_terminal(terminal).pattern
        return f"'{pattern.value}'" if pattern.type == "str" else terminal.lower().strip("_")
