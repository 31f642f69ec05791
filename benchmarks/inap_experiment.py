"""Marin and Rota Bulò's experiment: 100 random agents of 100 states, on 20 seeds.

Exits 1 unless every model is certified in under 20 iterations with factors right to 1e-8.
"""

from __future__ import annotations

import argparse
import sys
import time

import numpy as np

import prodform
from prodform.testing._agents import random_agents
from prodform.views.stationary import log_normalised

MAX_ITERATIONS = 19
MAX_ERROR = 1e-8


def trial(seed: int, count: int, states: int) -> bool:
    """Print one row, and say whether it meets the paper's claim."""
    model, truth = random_agents(seed, count, states)
    started = time.process_time()
    result = prodform.solve(model, solvers=["rcat"])
    seconds = time.process_time() - started
    assert result.certificate is not None
    found = {factor.names: log_normalised(factor.logs) for factor in result.certificate.factors}
    error = max(np.abs(found[factor.names] - factor.logs).max() for factor in truth)
    iterations = result.details["iterations"]
    print(f"{seed:4}  {result.check:13}  {iterations:10}  {error:14.1e}  {seconds:11.2f}")
    return iterations <= MAX_ITERATIONS and error <= MAX_ERROR


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--agents", type=int, default=100)
    parser.add_argument("--states", type=int, default=100)
    options = parser.parse_args()
    print("seed  check          iterations  relative error  CPU seconds")
    passed = [trial(seed, options.agents, options.states) for seed in range(options.seeds)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
