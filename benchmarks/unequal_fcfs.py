"""The error of approximate MVA where FCFS means differ, against a chain with real queues."""

from __future__ import annotations

import json
import random
from typing import Any

import numpy as np

import prodform
from tests.support.queueing_interpreter import long_run

NETWORKS = 200
# A relative error says little about a mean that is all but zero.
SMALLEST_MEAN = 0.05


def first_come(rng: random.Random) -> dict[str, Any]:
    """Two small classes between an FCFS station and another, with means up to ten times apart."""
    stations = {
        "desk": {"rate": 1, "servers": rng.choice([1, 1, 2])},
        "home": {"rate": 1, "discipline": "ps", "servers": rng.choice([1, "inf"])},
    }
    classes = {
        name: {
            "population": {"home": rng.randint(2, 4)},
            "rate": {"desk": 10 ** rng.uniform(-0.5, 0.5), "home": 10 ** rng.uniform(-1, 0)},
            "routing": {"home": {"desk": 1}, "desk": {"home": 1}},
        }
        for name in ("a", "b")
    }
    return {"stations": stations, "classes": classes}


def main() -> None:
    errors: dict[str, list[float]] = {"throughput": [], "mean": []}
    for seed in range(NETWORKS):
        spec = first_come(random.Random(seed))
        found = prodform.solve(prodform.loads(json.dumps(spec)), solvers="bcmp").measures
        expected = long_run(spec)
        for kind, least in (("throughput", 0), ("mean", SMALLEST_MEAN)):
            pairs = ((x, expected[kind][name]) for name, x in found[kind].items())
            errors[kind].append(max(abs(x / true - 1) for x, true in pairs if true > least))
    for kind, each in errors.items():
        print(f"{kind}: median {np.median(each):.1%}, worst {max(each):.1%}")


if __name__ == "__main__":
    main()
