"""One plot of a sweep. A figure that is not exact is never drawn as one that is."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from prodform._report.markup import RED, shortened

if TYPE_CHECKING:
    from prodform._result import Result

COLOURS = ("#2563a8", "#d97706", "#178a5b", "#8e4ec6", "#c2417f", "#0e9bb5", "#7a5c3a", "#59636e")
_MARKS = 40


class Curve(NamedTuple):
    """One measure along the axis. A point that failed has no result."""

    label: str
    kind: str
    name: str
    points: list[tuple[float, Result | None]]


def draw_curves(axis: str, curves: list[Curve], axes: Axes) -> None:
    for curve, colour in zip(curves, COLOURS, strict=False):
        _draw(curve, colour, axes)
    failed = sorted({x for curve in curves for x, result in curve.points if result is None})
    foot = axes.get_xaxis_transform()
    axes.plot(failed, [0] * len(failed), "x", color=RED, transform=foot, clip_on=False, zorder=5)
    values = np.unique([x for curve in curves for x, _ in curve.points])
    if len(values) > 2 and values[0] > 0 and values[-1] > 20 * np.median(values[:-1]):
        axes.set_xscale("log")
        # The default labels on this scale are mathematics, which is switched off.
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        is_whole = bool((values % 1 == 0).all())
        axes.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5], integer=is_whole))
    axes.set_xlabel(shortened(axis, 40))
    axes.grid(color="#e6e9ed")


def _draw(curve: Curve, colour: str, axes: Axes) -> None:
    xs = np.array([x for x, _ in curve.points], dtype=float)
    exact, rough, low, high = np.array([_figures(curve, result) for _, result in curve.points]).T
    few = len(xs) <= _MARKS
    axes.plot(xs, exact, "-o", color=colour, markersize=3, markevery=_marked(exact, few))
    marked = _marked(rough, few) | (np.arange(len(xs)) % (1 + len(xs) // _MARKS) == 0)
    axes.plot(xs, rough, ":o", color=colour, markerfacecolor="white", ms=4.5, markevery=marked)
    if np.isfinite(low).any():
        # Dashed, so that a narrow band does not look like an exact curve.
        axes.fill_between(xs, low, high, facecolor=(colour, 0.25), linewidth=0)
        axes.plot(xs, np.column_stack((low, high)), "--", color=colour, linewidth=0.9)
        shown = _marked(low, few)
        axes.vlines(xs[shown], low[shown], high[shown], color=colour)
        axes.plot(np.tile(xs[shown], 2), np.append(low[shown], high[shown]), "_", color=colour)


def _figures(curve: Curve, result: Result | None) -> tuple[float, float, float, float]:
    """The exact value, the approximate value and the bounds, with NaN for those it lacks."""
    if result is None:
        return np.nan, np.nan, np.nan, np.nan
    if pair := (result.bounds or {}).get(curve.kind, {}).get(curve.name):
        return np.nan, np.nan, *pair
    # Rounded, so that the axis of a level curve does not magnify its noise.
    value = float(f"{result.measures.get(curve.kind, {}).get(curve.name, np.nan):.9g}")
    values = (value, np.nan) if result.accuracy == "exact" else (np.nan, value)
    return *values, np.nan, np.nan


def _marked(values: np.ndarray, every: bool) -> np.ndarray:
    """The points to mark: at least those that no line reaches."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & (every | ~(known[:-2] | known[2:]))
