"""Expressions and events as sums of products over coordinates: the host's own normal form.

A *coordinate* is an automaton or a weighted sum of automata, held as a `Sum`. A function of one
coordinate is an expression in the variable `N`. State sets, measures and the compositional check
all work on this form. Solvers never see it.
"""

from prodform._terms.intervals import Interval, Ranges, interval, meet, span
from prodform._terms.kronecker import Local, Move, Term, arcs, kronecker, split_by_shift
from prodform._terms.separate import N, Piece, Product, Separator, coordinate_of

__all__ = [
    "Interval",
    "Local",
    "Move",
    "N",
    "Piece",
    "Product",
    "Ranges",
    "Separator",
    "Term",
    "arcs",
    "coordinate_of",
    "interval",
    "kronecker",
    "meet",
    "span",
    "split_by_shift",
]
