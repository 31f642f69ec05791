"""The certificate of a network, and the test for overload."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from prodform.errors import NoSteadyState
from prodform.expr import ONE, Expr, multiply, substitute
from prodform.plugin import Certificate, Context, Declined, Factor
from prodform.views.counters import ARGUMENT
from prodform_plugins.bcmp._network import Network, Station
from prodform_plugins.bcmp._recognise import recognise

_FAR = (np.array([10**9, 10**12, 10**15])[:, None] + np.arange(64)).ravel()


def product_form(context: Context) -> Certificate | Declined:
    network = context.once(recognise)
    if not isinstance(network, Declined):
        _require_stable(network)
    if context.model.abstraction is not None:
        return Declined(context.model.abstraction, close=True)
    if isinstance(network, Declined):
        return network
    return Certificate(
        [factor for station in network.stations for factor in _factors(network, station)],
        {"stations": len(network.stations), "closed_chains": len(network.chains.populations)},
    )


def _require_stable(network: Network) -> None:
    """Closed classes give way in a long queue, so only the open ones can overload it."""
    overloaded = []
    for station in network.stations:
        if load := network.open_load(station):
            speed = float(station.speeds(_FAR).max())
            if load >= speed * (1 - 1e-14):
                overloaded.append((station.name, load / speed if speed > 0 else math.inf))
    if overloaded:
        raise NoSteadyState.overloaded(overloaded)


def _factors(network: Network, station: Station) -> Iterator[Factor]:
    following = substitute(station.function, {"n": ARGUMENT + 1})
    if len(station.members) == 1:
        name = station.members[0]
        yield Factor(name, ratio=_divided(network.loads[name], following))
        return
    for name in station.members:
        yield Factor(name, ratio=network.loads[name] / (ARGUMENT + 1))
    yield Factor(dict.fromkeys(station.members, 1), ratio=_divided(1, following))


def _divided(number: float, function: Expr) -> Expr:
    """number / function, as one fraction."""
    above, below = [], []
    for term in function.args if function.op == "*" else (function,):
        numerator, denominator = term.args if term.op == "/" else (term, ONE)
        above.append(denominator)
        below.append(numerator)
    return multiply(number, *above) / multiply(*below)
