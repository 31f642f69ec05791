"""What an adapter is given."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from prodform.errors import InputError, Position, suggest


@dataclass(frozen=True)
class Source:
    """A model as the user brought it: the decoded `text` of `file`, or a live `object`.

    `expected` is true when the extension or `--format` names this adapter, which should then
    report what is wrong rather than pass. `constants` override the model's own values.
    `properties` is a second file. `rates` is a second file or a map, for a Petri net.
    """

    file: str
    text: str = ""
    object: Any = None
    expected: bool = False
    constants: Mapping[str, bool | int | float] = field(default_factory=dict)
    properties: Source | None = None
    rates: Source | Mapping[str, float | str] | None = None

    def check_files(self, *, properties: bool = False, rates: bool = False) -> None:
        """Refuse a second file that this format does not read, rather than ignore it."""
        if self.properties is not None and not properties:
            raise InputError(
                "a properties file goes only with a PRISM model: leave it out, and give one model "
                "at a time",
                Position(self.properties.file),
            )
        if self.rates is not None and not rates:
            raise InputError(
                "--rates goes only with a Petri net: set this model's rates with --const",
                Position(self.file),
            )

    def check_constants(self, known: Iterable[str]) -> None:
        """Refuse a constant that the user set but the model does not have."""
        names = set(known)
        for name in self.constants:
            if name not in names:
                listed = ", ".join(sorted(names)[:12]) or "none"
                raise InputError(
                    f"--const sets '{name}', which is not a constant of this model"
                    f"{suggest(name, names)}. It has: {listed}",
                    Position(self.file),
                )
