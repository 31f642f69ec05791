"""Where generated models and results go."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from zlib import crc32

import prodform
from benchmarks.networks import yaml_text

RESULTS = Path(__file__).parent / "results"

PUBLIC = {"kanban.sm": "t=4", "tandem.sm": "c=255", "fms.sm": "n=5", "cluster.sm": "N=64"}
"""Chains of the PRISM benchmark suite with no product form, and the constants to run them at."""


def saved(model: str | dict[str, Any] | prodform.Model, suffix: str = ".sm") -> Path:
    """A file that holds this text, this YAML document, or this model in PRISM."""
    if isinstance(model, dict):
        model, suffix = yaml_text(model), ".yaml"
    elif isinstance(model, prodform.Model):
        model = prodform.convert(model, "prism")
    path = RESULTS / "models" / f"{crc32(model.encode()):08x}{suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(model, encoding="utf-8")
    return path
