"""The system equation: from a tree of components to what it offers for each action."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

from prodform.errors import InputError
from prodform_adapters.pepa._components import Component, Components, by_action
from prodform_adapters.pepa._counted import EveryCopy
from prodform_adapters.pepa._layout import Layout, Offers
from prodform_adapters.pepa._offers import Interleaving, Offer, Synchronisation
from prodform_adapters.pepa._products import cooperating, hidden
from prodform_adapters.pepa._rates import MAX_COPIES, Rates
from prodform_adapters.pepa._recursion import Recursive, run
from prodform_adapters.pepa._specification import Specification
from prodform_adapters.pepa._terms import TAU, Actions, Array, Composite, Cooperation, Hiding, Term

MAX_SUBSYSTEMS = 300_000
# A few copies of a large component are simpler as a few automata than as many counters.
_STATES_PER_COPY = 10
# The largest cooperation whose copies are counted: its local states, and its components.
_PRODUCT_STATES, _PRODUCT_COMPONENTS = 500, 50


class System:
    """Expands the system equation into a `layout` of automata.

    `offers` is what the whole offers, and `hidden` what its parts do as tau. `shared` has every
    action on which some components cooperate, and `leaves` one of each kind of component.
    """

    def __init__(self, specification: Specification, rates: Rates, components: Components) -> None:
        self._specification, self._rates, self._components = specification, rates, components
        self._products: dict[tuple[Term, int], Component | None] = {}
        self._sizes: dict[Term, int] = {}
        self._visits = 0
        self.layout = Layout()
        self.hidden: list[tuple[str, Offer | None]] = []
        self.shared: set[str] = set()
        self.leaves: dict[int, Component] = {}
        self.offers = run(self._expand(specification.system))

    def _unfold(self, term: Term) -> Term:
        self._visits += 1
        self._make_room(0, term)
        return self._specification.unfold(term)

    def _make_room(self, subsystems: int, term: Term) -> None:
        if self._visits + subsystems > MAX_SUBSYSTEMS:
            raise InputError(
                f"the system equation expands to more than {MAX_SUBSYSTEMS:,} subsystems: "
                "use fewer copies, or arrays of small components, which are only counted",
                term.position,
            )

    def _least_size(self, term: Term) -> Recursive[int]:
        """The subsystems in a term that no counting can save, so that a refusal comes early."""
        term = self._specification.unfold(term)
        if not isinstance(term, Cooperation | Hiding) or term.actions == ():
            return 1
        if term not in self._sizes:
            size = 1
            for operand in term.operands:
                size += yield self._least_size(operand)
            self._make_room(size - 1, term)
            self._sizes[term] = size
        return self._sizes[term]

    def _expand(self, term: Term) -> Recursive[Offers]:
        term = self._unfold(term)
        if not isinstance(term, Composite):
            return self._lone(self._components.derive(term))
        yield self._least_size(term)
        if isinstance(term, Hiding):
            offers = yield self._expand(term.operands[0])
            for action in list(offers) if term.actions is None else term.actions:
                if action in offers:
                    self.hidden.append((action, offers.pop(action)))
            return offers
        if term.actions == ():
            return (yield self._interleaved(term))
        if isinstance(term, Array):
            return (yield self._copies(term.operands[0], self._rates.copies(term), term.actions))
        left = yield self._expand(term.operands[0])
        return self._combine(left, term.actions, (yield self._expand(term.operands[1])))

    def _combine(self, left: Offers, actions: Actions, right: Offers) -> Offers:
        """Merge the smaller alphabet into the larger, so that a long chain costs its length."""
        small, large = sorted((right, left), key=len)
        if actions is None:
            actions = tuple(action for action in small if action in large and action != TAU)
        self.shared.update(actions)
        joint: Offers = {}
        for action in actions:
            if action in left or action in right:
                ours, theirs = left.pop(action, None), right.pop(action, None)
                joint[action] = ours and theirs and Synchronisation.join(ours, theirs)
        for action in small:
            ours, theirs = left.get(action), right.get(action)
            large[action] = Interleaving.join(ours, theirs) if ours and theirs else ours or theirs
        large.update(joint)
        return large

    def _interleaved(self, whole: Term) -> Recursive[Offers]:
        """Components that share nothing can be regrouped, which brings equal ones together."""
        kinds: dict[Hashable, list[tuple[Term, int]]] = {}
        stack = [(whole, 1)]
        while stack:
            term, copies = stack.pop()
            term = self._unfold(term)
            if isinstance(term, Cooperation | Array) and term.actions == ():
                copies *= self._rates.copies(term) if isinstance(term, Array) else 1
                if copies > MAX_COPIES:
                    raise InputError(
                        f"these arrays hold more than {MAX_COPIES:,} copies: use fewer",
                        term.position,
                    )
                stack += [(operand, copies) for operand in reversed(term.operands)]
            else:
                key = term if isinstance(term, Composite) else self._components.derive(term).key
                kinds.setdefault(key, []).append((term, copies))
        offers: Offers = {}
        for members in kinds.values():
            offers = self._combine(offers, (), (yield self._alike(members)))
        return offers

    def _alike(self, members: list[tuple[Term, int]]) -> Recursive[Offers]:
        """Interleaved copies of one subsystem, or of one component started in various states."""
        first, total = members[0][0], sum(copies for _, copies in members)
        if isinstance(first, Composite):
            return (yield self._copies(first, total, ()))
        starts: Counter[int] = Counter()
        for term, copies in members:
            starts[self._components.derive(term).start] += copies
            self._keep(self._components.derive(term))
        component = self._components.derive(first)
        if total > 1 and len(component.labels) <= _STATES_PER_COPY * total:
            return self._counted(component, starts, set())
        offers: Offers = {}
        for term, copies in members:
            offers = self._combine(offers, (), (yield self._spelt_out(term, copies, ())))
        return offers

    def _copies(self, term: Term, copies: int, actions: Actions) -> Recursive[Offers]:
        limit = min(_STATES_PER_COPY * copies, _PRODUCT_STATES)
        component = (yield self._product(term, limit)) if copies > 1 else None
        if component and len(component.labels) <= _STATES_PER_COPY * copies:
            shared = {*component.alphabet} - {TAU} if actions is None else set(actions)
            moves = by_action(component.activities)
            if all(EveryCopy.fits(moves[action]) for action in shared & moves.keys()):
                self.shared |= shared
                return self._counted(component, Counter({component.start: copies}), shared)
        return (yield self._spelt_out(term, copies, actions))

    def _spelt_out(self, term: Term, copies: int, actions: Actions) -> Recursive[Offers]:
        before = self._visits
        offers = yield self._expand(term)
        self._make_room((copies - 1) * (self._visits - before), term)
        for _ in range(copies - 1):
            offers = self._combine(offers, actions, (yield self._expand(term)))
        return offers

    def _product(self, term: Term, limit: int) -> Recursive[Component | None]:
        """The subsystem as one component, if it is sequential or small."""
        term = self._unfold(term)
        if not isinstance(term, Composite):
            return self._components.derive(term)
        if (term, limit) not in self._products:
            self._products[term, limit] = yield self._multiply(term, limit)
        return self._products[term, limit]

    def _multiply(self, term: Composite, limit: int) -> Recursive[Component | None]:
        whole = yield self._product(term.operands[0], limit)
        if whole is None or isinstance(term, Hiding):
            return whole and hidden(whole, term.actions)
        if isinstance(term, Array):
            other, repeats = whole, self._rates.copies(term) - 1
        else:
            other, repeats = (yield self._product(term.operands[1], limit)), 1
        if other is None or repeats > _PRODUCT_COMPONENTS:
            return None
        for _ in range(repeats):
            whole = cooperating(whole, term.actions, other, limit)
            if whole is None or len(whole.names[0]) > _PRODUCT_COMPONENTS:
                return None
            self._components.spend(len(whole.activities), term.position)
        return whole

    def _keep(self, component: Component) -> None:
        self.leaves[id(component)] = component

    def _lone(self, component: Component) -> Offers:
        self._keep(component)
        self._components.spend(len(component.activities), component.position)
        return self.layout.lone(component)

    def _counted(self, component: Component, starts: Counter[int], shared: set[str]) -> Offers:
        self._keep(component)
        self._components.spend(len(component.activities), component.position)
        return self.layout.counted(component, starts, shared)
