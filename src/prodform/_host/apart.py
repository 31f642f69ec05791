"""Deciding and solving each independent part of a model on its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

from prodform._certificate import Certificate
from prodform._check.finding import Accepted
from prodform._host.attempts import Attempts
from prodform._host.figures import Figures, best_figures
from prodform._host.measuring import measured
from prodform._host.registry import Plugin
from prodform._host.verdict import Verdict, decide
from prodform._sets.independent import Independent, joint_count
from prodform.errors import LimitError
from prodform.ir import Model

if TYPE_CHECKING:
    from prodform._host.context import Context


class Apart:
    """The parts' verdicts, and what follows for the whole."""

    def __init__(
        self, context: Context, models: list[Model], solvers: tuple[Plugin, ...], attempts: Attempts
    ) -> None:
        self._whole, self._solvers, self._attempts = context, solvers, attempts
        self._parts: list[tuple[Context, Attempts, Verdict]] = []
        for model in models:
            part = context._for_part(model)
            own = Attempts(part)
            self._parts.append((part, own, decide(part, solvers, own)))
            attempts.overload = attempts.overload or own.overload
            attempts.warnings += own.warnings + part._spaces.warnings()
            for entry in own.entries[-1:]:
                reason = (
                    f"in the independent part with '{model.automata[0].name}', {entry['reason']}"
                )
                attempts.entries.append(entry | {"reason": reason})

    def verdict(self) -> Verdict:
        """No form if one part has none; the product of the forms if each has one."""
        verdicts = [verdict for _, _, verdict in self._parts]
        details = {"independent_parts": len(verdicts)}
        states = joint_count(
            verdict.accepted.states
            if verdict.accepted
            else part._spaces.known_count(certified=False)
            for part, _, verdict in self._parts
        )
        for verdict in verdicts:
            if verdict.product_form is False:
                # The distance to the nearest form is the part's, not the whole's.
                details |= {"why_not": verdict.details["why_not"]}
                return Verdict(False, verdict.solver, details=details, states=states)
        proofs = [(v.certificate, v.accepted) for v in verdicts if v.certificate and v.accepted]
        if len(proofs) < len(verdicts):
            return Verdict(details=details, states=states)
        certificate = Certificate(tuple(f for own, _ in proofs for f in own.factors))
        models = [part.model for part, _, _ in self._parts]
        accepted = Accepted(
            "compositional",
            states,
            lambda: Independent(
                models, [proof.distribution() for _, proof in proofs], self._whole._spaces.ranges
            ),
        )
        last = max((str(v.solver) for v in verdicts), key=[s.name for s in self._solvers].index)
        return Verdict(True, last, certificate, accepted, details=details, states=states)

    def exact_figures(self) -> Figures | None:
        """The whole's figures, if every part has an exact distribution."""
        distributions = []
        authors: list[Plugin] = []
        for part, own, verdict in self._parts:
            figures = best_figures(part, self._solvers, verdict, own, "exact")
            if figures is None or figures[0].distribution is None:
                return None
            distributions.append(figures[0].distribution)
            authors += filter(None, figures[1:])
        models = [part.model for part, _, _ in self._parts]
        whole = Independent(models, distributions, self._whole._spaces.ranges)
        try:
            answer = measured(self._whole.model, whole)
        except LimitError as error:
            self._attempts.warnings.append(f"the parts' figures do not combine: {error.message}")
            return None
        return answer, max(authors, key=lambda solver: not solver.is_built_in, default=None)
