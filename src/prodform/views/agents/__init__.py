"""The model seen as agents: small chains that move alone, together, or at rates set by others.

An *agent* is one automaton, or several that are listed together. A *move* is a tuple of rules
that read and update one agent only, so it is a sparse matrix. `separate` writes the generator as
a sum of *terms*, each a rate times the Kronecker product of some moves. Where events change one
agent at a time, `in_contexts` instead gives an agent's move under each setting of what it reads.
Either way, `Agents.build` lists the agent's states and the entries of its moves.
"""

from prodform.views.agents._agent import Agent
from prodform.views.agents._building import Agents
from prodform.views.agents._choice import first_fit
from prodform.views.agents._contexts import in_contexts, rules_of, specialised, tests_on
from prodform.views.agents._moves import Entries, Move, Unsuitable
from prodform.views.agents._queue import CRITICAL, Queue
from prodform.views.agents._terms import Term, separate

__all__ = [
    "CRITICAL",
    "Agent",
    "Agents",
    "Entries",
    "Move",
    "Queue",
    "Term",
    "Unsuitable",
    "first_fit",
    "in_contexts",
    "rules_of",
    "separate",
    "specialised",
    "tests_on",
]
