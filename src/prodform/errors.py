"""The errors that reach users, each tied to an exit code."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any, NamedTuple

__all__ = [
    "InputError",
    "LimitError",
    "NoSteadyState",
    "Position",
    "ProdformError",
    "Rejected",
    "Timeout",
    "missing_extra",
    "suggest",
]


class Position(NamedTuple):
    """A place in a user's file. Lines and columns count from 1."""

    file: str | None = None
    line: int | None = None
    column: int | None = None

    def __str__(self) -> str:
        return ":".join(str(part) for part in self if part is not None)


class ProdformError(Exception):
    """A failure that the user can act on. The message gives the cause and the remedy."""

    kind = "error"
    exit_code = 2

    def __init__(self, message: str, position: Position | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.position = position or Position()
        self.quoted: str | None = None
        self.attempts: list[dict[str, Any]] = []

    def __str__(self) -> str:
        place = str(self.position)
        return f"{place}: {self.message}" if place else self.message

    def to_dict(self) -> dict[str, Any]:
        """The failure as `--json` prints it."""
        error = {"kind": self.kind, "message": self.message, **self.position._asdict()}
        if self.quoted is not None:
            error["text"] = self.quoted
        extra = {"attempts": self.attempts} if self.attempts else {}
        return {"format": 1, "error": error, **extra}


class Rejected(ProdformError):
    """The answer is "no": weaker than was required, or a certificate that does not hold."""

    kind = "rejected"
    exit_code = 1


class InputError(ProdformError):
    """The model or the call is wrong, or uses something unsupported."""

    kind = "input"


class NoSteadyState(ProdformError):
    """The model is not positive recurrent."""

    kind = "unstable"
    exit_code = 3

    @classmethod
    def overloaded(cls, loads: Iterable[tuple[str, float]]) -> NoSteadyState:
        """Name the overloaded parts and their loads, worst first."""
        worst = sorted(loads, key=lambda item: -float(f"{item[1]:.9g}"))
        shown = ", ".join(f"{name} (load {load:.6g})" for name, load in worst[:10])
        more = f" and {len(worst) - 10} more" if len(worst) > 10 else ""
        return cls(
            f"no steady state: overloaded at {shown}{more}. A load must be below 1: "
            "lower the arrival rate, or serve faster"
        )


class LimitError(ProdformError):
    """A stated limit or budget was reached, or no chosen solver applies."""

    kind = "limit"
    exit_code = 4


class Timeout(BaseException):
    """The time budget ran out.

    Not an `Exception`, so that no solver's handler can swallow it. Callers of the public
    API see a `LimitError`.
    """


def missing_extra(feature: str, extra: str) -> InputError:
    """The error for a feature whose optional packages are not installed."""
    return InputError(
        f"{feature} needs the '{extra}' extra. In a checkout of prodform, run: "
        f"pip install '.[{extra}]'"
    )


def suggest(name: str, known: Iterable[str]) -> str:
    """A hint such as " (did you mean 'disk'?)" when a known name is near, else ""."""
    folded = {candidate.lower(): candidate for candidate in sorted(known)}
    near = difflib.get_close_matches(name.lower(), folded, n=1, cutoff=0.6)
    return f" (did you mean '{folded[near[0]]}'?)" if near else ""
