"""Certificates as versioned JSON, tied to a model and its constants."""

from __future__ import annotations

import json
import math
from typing import Any

from prodform._certificate.digest import digest
from prodform._certificate.factors import Certificate, Factor, GroupFactor
from prodform.errors import InputError, Position, Rejected
from prodform.expr import parse, var
from prodform.ir import Model

FORMAT = 1
_KIND = "prodform certificate"


def _constants(model: Model) -> dict[str, Any]:
    values = sorted(model.constants.items())
    return {name: value if math.isfinite(value) else str(value) for name, value in values}


def dumps(model: Model, certificate: Certificate, solver: str | None) -> str:
    """The certificate as text, one factor a line."""
    identity = {"name": model.name, "digest": digest(model), "source": model.source_digest}
    head = {
        "format": FORMAT,
        "kind": _KIND,
        "model": {**identity, "constants": _constants(model)},
        "solver": solver,
        "set": "reachable",
    }
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}," for key, value in head.items()]
    factors = ",\n".join(f"    {json.dumps(_entry(factor))}" for factor in certificate.factors)
    return "\n".join(["{", *lines, '  "factors": [', factors, "  ]", "}", ""])


def _entry(factor: Factor | GroupFactor) -> dict[str, Any]:
    logs = [None if log == -math.inf else log for log in factor.logs.tolist()]
    if isinstance(factor, GroupFactor):
        return {"names": list(factor.names), "rows": factor.rows.tolist(), "logs": logs}
    ratio = factor.ratio
    spelt = None if ratio is None else ratio.value + 0 if ratio.is_constant else str(ratio)
    return {"over": dict(factor.over), "start": factor.start, "logs": logs, "ratio": spelt}


def loads(text: str, model: Model, file: str) -> tuple[Certificate, str | None]:
    """A stored certificate and its solver. Raises `Rejected` if it belongs to another model."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        where = Position(file, getattr(error, "lineno", None), getattr(error, "colno", None))
        raise InputError("this is not JSON: give a file saved by --certificate", where) from None
    if not isinstance(data, dict) or data.get("kind") != _KIND:
        raise InputError("this is no certificate: save one with --certificate", Position(file))
    try:
        if _whole(data["format"], least=1) > FORMAT:
            raise InputError(
                f"the certificate has format {data['format']}, and this version reads up to "
                f"{FORMAT}: upgrade prodform"
            )
        if data["set"] != "reachable":
            raise ValueError("its set is unknown")
        certificate = Certificate(tuple(map(_factor, data["factors"])))
        _require_same_model(data["model"], model)
    except (InputError, Rejected) as error:
        error.position = Position(file)
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"the certificate is damaged: {cause}", Position(file)) from None
    solver = data.get("solver")
    return certificate, solver if isinstance(solver, str) else None


def _factor(entry: dict[str, Any]) -> Factor | GroupFactor:
    logs = [-math.inf if log is None else log for log in entry["logs"]]
    if "rows" in entry:
        rows = [list(map(_whole, row)) for row in entry["rows"]]
        return GroupFactor(list(map(str, entry["names"])), rows, logs)
    ratio = entry["ratio"]
    ratio = parse(ratio, {"n": var("n")}) if isinstance(ratio, str) else ratio
    over = {name: _whole(weight) for name, weight in entry["over"].items()}
    return Factor(over, logs, start=_whole(entry["start"]), ratio=ratio)


def _whole(value: Any, least: int = -(2**53)) -> int:
    if type(value) is not int or not least <= value <= 2**53:
        raise ValueError(f"{str(value)[:40]} stands where a whole number of a fitting size belongs")
    return value


def _require_same_model(stored: dict[str, Any], model: Model) -> None:
    # The same text still counts when a later release builds other automata from it.
    same_text = stored["source"] is not None and stored["source"] == model.source_digest
    if not same_text and stored["digest"] != digest(model):
        raise Rejected(f"the certificate was made for another model ({stored['name']})")
    now = _constants(model)
    for name, value in stored["constants"].items():
        if now.get(name, value) != value:
            raise Rejected(
                f"the certificate was made for other constants: {name} was {value}, "
                f"and is {now[name]} here. Set it with --const"
            )
