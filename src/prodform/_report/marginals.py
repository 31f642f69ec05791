"""Plots of the long-run distribution of single automata."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from prodform._report.markup import AMBER, BLUE, plot, shortened
from prodform.errors import LimitError
from prodform.ir import Automaton

if TYPE_CHECKING:
    from prodform._result import Result

_PLOTS, _BARS, _STEPS, _NAMED_STATES = 9, 40, 400, 12
_UNSEEN = 1e-4
"""The mass that a long plot may leave out at each end."""


class Marginals(NamedTuple):
    """Plots by automaton, and why there are no more where some could not be made."""

    plots: dict[str, Markup]
    obstacle: str | None = None


def marginal_view(result: Result, ranked: list[str]) -> Marginals:
    """The plots of the first automata in `ranked`."""
    plots: dict[str, Markup] = {}
    obstacle = None
    for name in ranked[:_PLOTS]:
        try:
            first, chances = result._probabilities().marginal(name)
        except LimitError as error:
            obstacle = error.message
            continue
        colour = BLUE if result.accuracy == "exact" else AMBER
        draw = partial(_draw, result.model[name], first, chances, colour)
        plots[name] = plot(f"m{len(plots)}", f"The distribution of {name}", (3.1, 1.7), draw)
    return Marginals(plots, obstacle)


def _draw(
    automaton: Automaton, first: int, chances: NDArray[np.float64], colour: str, axes: Axes
) -> None:
    values = first + np.arange(chances.size)
    if 0 < len(automaton.states) <= _NAMED_STATES:
        axes.barh(values - (automaton.low or 0), chances, color=colour)
        axes.set_yticks(range(len(automaton.states)), [shortened(s, 16) for s in automaton.states])
        axes.invert_yaxis()
        axes.set_xlabel("probability")
        return
    if chances.size > _NAMED_STATES:
        start, last = np.searchsorted(np.cumsum(chances), [_UNSEEN, 1 - _UNSEEN])
        values, chances = values[start : last + 1], chances[start : last + 1]
    if chances.size <= _BARS:
        axes.bar(values, chances, color=colour)
    else:
        cuts = np.unique(np.linspace(0, chances.size, _STEPS + 1).astype(int))
        heights = np.add.reduceat(chances, cuts[:-1]) / np.diff(cuts)
        axes.stairs(heights, values[0] + cuts - 0.5, fill=True, color=colour)
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5], integer=True, min_n_ticks=1))
    axes.set_ylabel("probability")
