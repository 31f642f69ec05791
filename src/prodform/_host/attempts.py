"""Calling solvers that may misbehave, and the record of what each one said."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from prodform._host.registry import ClaimedOverload, describe
from prodform._outcomes import Declined
from prodform.errors import InputError, LimitError, NoSteadyState

if TYPE_CHECKING:
    from prodform._host.context import Context

T = TypeVar("T")

_HOST_DETAILS = ("figures_by", "trivial", "why_not")


def plain(details: Mapping[str, Any]) -> dict[str, Any]:
    """A solver's details as strict JSON, with null for what is not finite, less the host's keys."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        raise TypeError(f"its details hold a {type(value).__name__}, which JSON cannot")

    own = {key: value for key, value in dict(details).items() if key not in _HOST_DETAILS}
    return json.loads(json.dumps(own, default=convert), parse_constant=lambda _: None)


class Attempts:
    """Every solver tried, in order. `overload` is the first claim that there is no steady state.

    Such a claim stands only if no later solver finds one, so it cannot change a verdict.
    A stranger's is kept apart as `claimed`, and stands only if no solver has any figures.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self.entries: list[dict[str, Any]] = []
        self.warnings: list[str] = []
        self.overload: NoSteadyState | None = None
        self.claimed: NoSteadyState | None = None

    def note(self, solver: str, outcome: str, reason: str, **more: Any) -> None:
        entry = {"solver": solver, "outcome": outcome, "reason": reason, **more}
        if entry not in self.entries:
            self.entries.append(entry)

    def decline(self, solver: str, declined: Declined) -> None:
        more: dict[str, Any] = {"close": True} if declined.close else {}
        if declined.position is not None and declined.position.line:
            more |= {"file": str(declined.position.file), "line": int(declined.position.line)}
        self.note(solver, "declined", str(declined.reason), **more)

    def guard(self, solver: str, work: Callable[[], T]) -> T | None:
        """Do a solver's work, or the host's work on what it returned; None if that fails."""
        try:
            outcome = work()
            if isinstance(outcome, Declined):
                self.decline(solver, outcome)
                return None
            return outcome
        except NoSteadyState as error:
            self.note(solver, "unstable", error.message)
            is_possible = not self._context._spaces.is_bounded
            if isinstance(error, ClaimedOverload):
                self.warnings.append(error.message)
                self.claimed = self.claimed or (error if is_possible else None)
            elif is_possible:
                self.overload = self.overload or error
        except LimitError as error:
            self.note(solver, "declined", error.message)
        except MemoryError:
            self.note(solver, "declined", "it ran out of memory")
        except (Exception, SystemExit) as error:
            if isinstance(error, InputError):
                self._context._spaces.raise_if_fault(error)
            self.note(solver, "failed", describe(error))
            self.warnings.append(f"the solver '{solver}' failed: {describe(error)}")
        return None
