"""A short run of the hunt for false certificates. `make soak` runs the long one."""

import pytest

from prodform._check.finding import Accepted
from support import hunt
from support.forms import FAMILIES


@pytest.mark.parametrize("family", FAMILIES)
def test_every_method_agrees_with_the_truth(family):
    total = hunt.Tally()
    for round_ in range(3):
        total.add(hunt.hunt(0, round_ * len(FAMILIES) + list(FAMILIES).index(family)))
    assert total.faults == []
    assert {"accepted", "refuted"} <= {outcome for _, outcome in total.decisions}


def test_the_hunt_catches_a_check_that_accepts_everything(monkeypatch):
    def credulous(spaces, certificate):
        return Accepted("compositional", None, lambda: spaces.weigh(certificate))

    monkeypatch.setattr(hunt, "METHODS", {"algebraic": credulous})
    assert "false certificate" in {kind for kind, _ in hunt.hunt(0, 0).faults}
