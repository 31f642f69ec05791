"""The PRISM examples against their closed forms."""

from math import factorial, prod
from pathlib import Path

import pytest

import prodform

EXAMPLES = Path(__file__).parents[2] / "examples" / "prism"


def test_tandem_without_its_limit():
    result = prodform.solve(prodform.load(EXAMPLES / "tandem.sm", unbounded=["web", "db"]))
    assert result.product_form is True
    assert result.measures["mean"] == pytest.approx({"web": 1.5, "db": 3})
    assert result.measures["probability"]["idle"] == pytest.approx(0.4 * 0.25)


def test_tandem_as_written():
    assert prodform.solve(prodform.load(EXAMPLES / "tandem.sm")).product_form is False


def test_workshop():
    weights = {
        (w, b): 4**w / factorial(w) / prod(min(k + 1, 2) for k in range(b)) / 4 ** (6 - w - b)
        for w in range(7)
        for b in range(7 - w)
    }
    total = sum(weights.values())
    available = sum(weight for (w, _), weight in weights.items() if w >= 4) / total
    busy = sum(weight * min(b, 2) for (_, b), weight in weights.items()) / total
    model = prodform.load(EXAMPLES / "workshop.sm", properties=EXAMPLES / "workshop.props")
    result = prodform.solve(model)
    assert result.product_form is True
    assert result.measures["property"] == pytest.approx(
        {"available": available, "cost": 110 * busy}
    )
    assert "early_standstill" in model.warnings[0]


def test_channels():
    result = prodform.solve(prodform.load(EXAMPLES / "channels.pm"))
    assert result.product_form is True
    assert result.measures["probability"]["outage"] == pytest.approx(1 / 7 * 1 / 4)
