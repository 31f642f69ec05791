"""One point of a sweep, as a row."""

from __future__ import annotations

import json
import sys
from contextlib import AbstractContextManager, redirect_stdout
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

from prodform._host.api import Template, limited, solve
from prodform._host.registry import describe
from prodform._sweep.grid import Point
from prodform.errors import ProdformError
from prodform.ir import Model

Row = dict[str, Any]
"""A result or a failure as `--json` prints it, with the point's `constants` and the `sweep`."""


@dataclass(frozen=True)
class Job:
    """What every point shares. It is sent whole to other processes."""

    template: Template
    settings: dict[str, Any]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the model and the settings, so that two sweeps never share a file."""
        properties = self.template.source.properties
        settings = {k: v for k, v in self.settings.items() if k not in ("max_states", "timeout")}
        facts = [self.template.digest, properties and properties.text, settings]
        return "s" + sha256(json.dumps(facts).encode()).hexdigest()[:11]

    def __call__(self, points: list[Point]) -> list[Row]:
        with redirect_stdout(sys.stderr):
            return [self.row(point) for point in points]

    def _timed(self) -> AbstractContextManager[object]:
        return limited(None, self.settings.get("timeout"))

    def model(self, point: Point) -> Model:
        with self._timed():
            return self.template.build(point)

    def row(self, point: Point) -> Row:
        try:
            with self._timed():
                outcome = solve(self.template.build(point), **self.settings).to_dict()
        except ProdformError as error:
            outcome = error.to_dict()
        except Exception as error:
            return self.failed(point, f"internal error ({describe(error)})")
        outcome.pop("attempts", None)
        return self._labelled(point, outcome)

    def failed(self, point: Point, message: str) -> Row:
        return self._labelled(point, ProdformError(message).to_dict())

    def _labelled(self, point: Point, outcome: dict[str, Any]) -> Row:
        return {
            "format": outcome["format"],
            "constants": point,
            **outcome,
            "sweep": self.fingerprint,
        }
