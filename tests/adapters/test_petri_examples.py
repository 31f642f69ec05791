"""The example nets against their closed forms."""

import runpy
from itertools import product
from math import factorial, prod
from pathlib import Path

import pytest

import prodform

EXAMPLES = Path(__file__).parents[2] / "examples" / "petri"


def closed_network_means(customers, stations):
    """Gordon and Newell's form. A station is its demand and its number of servers."""
    weights = {
        state: prod(
            demand / min(k, servers)
            for n, (demand, servers) in zip(state, stations, strict=True)
            for k in range(1, n + 1)
        )
        for state in product(range(customers + 1), repeat=len(stations))
        if sum(state) == customers
    }
    total = sum(weights.values())
    return [sum(s[i] * w for s, w in weights.items()) / total for i in range(len(stations))]


def test_buffer():
    result = prodform.solve(prodform.load(EXAMPLES / "buffer.xml", constants={"load": 1}))
    assert result.measures["mean"]["jobs"] == pytest.approx(26 / 31)
    assert result.measures["throughput"] == pytest.approx({"arrive": 30 / 31, "serve": 30 / 31})


def test_inspection():
    found = prodform.solve(prodform.load(EXAMPLES / "inspection.PNPRO")).measures
    means = closed_network_means(6, [(1 / 0.5, 6), (1 / 1.2, 2), (0.2 / 0.8, 1)])
    assert [found["mean"][p] for p in ("Loading", "Turning", "Rework")] == pytest.approx(means)
    assert found["mean"]["Inspected"] == 0
    assert found["throughput"]["reject"] == pytest.approx(0.2 * 0.5 * means[0])


def test_dimers():
    model = prodform.load(EXAMPLES / "dimers.pnml", rates=EXAMPLES / "dimers-rates.yaml")
    weights = [0.05**n / factorial(n) / factorial(12 - 2 * n) for n in range(7)]
    paired = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert prodform.solve(model).measures["mean"]["paired"] == pytest.approx(paired)


def test_repair_shop(capsys):
    runpy.run_path(str(EXAMPLES / "repair_shop.py"), run_name="__main__")
    working = closed_network_means(20, [(1 / 0.05, 20), (1 / 0.6, 2), (1 / 3, 1)])[0]
    printed = capsys.readouterr().out
    assert "product form: True" in printed
    assert f"machines working: {working:.4f} of 20" in printed
