"""What a plugin needs: the hook marker, what hooks receive, and what they may return."""

from prodform._budget import Budget
from prodform._certificate import Certificate, Factor, GroupFactor
from prodform._distribution import Distribution, Measures, tabulate
from prodform._host.context import Context
from prodform._outcomes import Accuracy, Answer, Declined, Refutation
from prodform._source import Source
from prodform.hookspecs import hookimpl

__all__ = [
    "Accuracy",
    "Answer",
    "Budget",
    "Certificate",
    "Context",
    "Declined",
    "Distribution",
    "Factor",
    "GroupFactor",
    "Measures",
    "Refutation",
    "Source",
    "hookimpl",
    "tabulate",
]
