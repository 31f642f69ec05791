"""Constants in PRISM's notation: `N=5`, the range `N=10:10:100`, and the list `N=1,2,5`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import product

from prodform.errors import InputError
from prodform.expr import parse
from prodform.reading._text import tidy
from prodform.reading._typography import lookalike

Value = bool | int | float
Point = dict[str, Value]

MAX_POINTS = 1_000_000
# A list of whole numbers has no leading zeros, and "1,000" or "2,05" is one number.
_GROUPED = re.compile(r"[0-9],0[0-9]")
_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")


@dataclass(frozen=True)
class Grid:
    """Each constant's values. The points are every combination, the last constant fastest."""

    values: dict[str, list[Value]]

    @classmethod
    def parse(cls, settings: Iterable[str]) -> Grid:
        values: dict[str, list[Value]] = {}
        for setting in map(tidy, settings):
            if _GROUPED.search(setting):
                raise _unreadable(setting, "write numbers like 1234.5, with no comma in them")
            name = None
            for item in filter(str.strip, setting.split(",")):
                if "=" in item:
                    name, item = (part.strip() for part in item.split("=", 1))
                    if name in values:
                        raise InputError(f"--const sets '{name}' twice: keep one")
                if not name:
                    raise _unreadable(setting, "write NAME=VALUE")
                own = values.setdefault(name, [])
                others = math.prod(len(v) for v in values.values() if v is not own)
                own += _values(name, item.strip(" []{}"), MAX_POINTS // others - len(own))
        return cls(values)

    def distinct(self) -> Grid:
        """The grid with no value repeated."""
        return Grid({name: list(dict.fromkeys(own)) for name, own in self.values.items()})

    def __len__(self) -> int:
        return math.prod(map(len, self.values.values()))

    def __iter__(self) -> Iterator[Point]:
        return (dict(zip(self.values, row, strict=True)) for row in product(*self.values.values()))

    def only_point(self) -> Point:
        for name, own in self.values.items():
            if len(own) > 1:
                raise InputError(
                    f"--const gives '{name}' {len(own)} values. Use 'prodform sweep' for a range "
                    "or a list, and a point, not a decimal comma, in a number"
                )
        return next(iter(self))


def _unreadable(setting: str, remedy: str) -> InputError:
    error = InputError(f"--const cannot read '{setting[:80]}': {remedy}")
    error.message += lookalike(error, setting)
    return error


def _require_room(count: int, room: int) -> None:
    if count > room:
        raise InputError(
            f"--const gives more than the limit of {MAX_POINTS:,} points: take larger steps"
        )


def _values(name: str, text: str, room: int) -> list[Value]:
    ends = [_value(name, part.strip()) for part in text.split(":")]
    if len(ends) == 1:
        _require_room(1, room)
        return ends
    if len(ends) > 3 or any(isinstance(end, bool) for end in ends):
        raise _unreadable(f"{name}={text}", "write a range as start:step:end")
    # In decimal, so that 0.1:0.1:0.3 ends on 0.3.
    start, step, end = (Decimal(str(x)) for x in (ends[0], ends[1] if ends[2:] else 1, ends[-1]))
    if not step or (end - start) / step < 0:
        raise InputError(f"the range '{name}={text}' never reaches its end: write start:step:end")
    count = int((end - start) / step + Decimal("1e-9")) + 1
    _require_room(count, room)
    kind = int if all(isinstance(x, int) for x in ends[:-1]) else float
    return [kind(start + place * step) for place in range(count)]


def _value(name: str, text: str) -> Value:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if _WHOLE.fullmatch(text):
        return int(text)
    try:
        value = float(parse(text, {}).value)
    except InputError:
        value = math.nan
    if not math.isfinite(value):
        raise _unreadable(f"{name}={text}", "give a number, true, false or start:step:end")
    return value
