"""Product forms of counters that balance complex by complex.

A move takes the customers y, its input *complex*, and leaves y'. Moves that share complexes form
a *linkage class*. Suppose that in state z + y each move of a class has the rate κ·ψ(z) / Φ(z + y),
where Φ is a product of functions of single coordinates and ψ is common to the class. If some c
makes the flows κ·c^y balance at every complex, the steady state is Φ(x)·c^x (Henderson and
Taylor; Serfozo). Gordon–Newell networks, mass action and detailed balance are special cases.
"""

from prodform.views.complexes._form import balanced_form, joint_dependence

__all__ = ["balanced_form", "joint_dependence"]
