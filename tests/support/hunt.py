"""The hunt for false certificates: mutate a valid pair, and set each method against the truth."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from prodform._budget import Budget
from prodform._check import methods
from prodform._check.finding import Accepted, Refuted, Undecided
from prodform._sets.spaces import Spaces
from prodform.errors import InputError, LimitError, NoSteadyState
from prodform.expr import add, all_of, conjuncts, var, where
from prodform.ir import Assertion, Event, rule
from prodform.plugin import Certificate, Factor
from support.forms import FAMILIES, Form, pick
from support.judge import Ambiguous, ModelError, truth

RIGHT, WRONG = 1e-11, 1e-8
"""A certificate with an error between these may go either way."""
TRIALS_PER_MODEL = 10


def _rare_state(rng, world):
    """A reachable state, away from the edge of the window."""
    near = np.flatnonzero(np.all([column <= 9 for column in world.columns.values()], axis=0))
    place = near[rng.integers(near.size)]
    return {name: int(column[place]) for name, column in world.columns.items()}


def _with_rule(rng, model, change):
    """The model with one rule replaced by some others."""
    events = list(model.events)
    number = rng.integers(len(events))
    parts = list(events[number].parts)
    side = rng.integers(len(parts))
    place = rng.integers(len(parts[side]))
    parts[side] = (*parts[side][:place], *change(parts[side][place]), *parts[side][place + 1 :])
    events[number] = events[number]._replace(parts=tuple(parts))
    return replace(model, events=tuple(events))


def _test(rng, state):
    """A test that holds in this state: of one automaton, of a sum, or of the whole state."""
    name = pick(rng, *state)
    whole = all_of(*(var(other).eq(value) for other, value in state.items()))
    total = add(*map(var, state)).eq(sum(state.values()))
    return pick(rng, var(name).eq(state[name]), var(name) >= state[name], total, whole)


def _size(rng):
    return pick(rng, 1e-6, 1e-6, -1e-6, 1e-3, 1)


def one_value(rng, form, state):
    """One factor is wrong at one value, or from that value on."""
    name, size = pick(rng, *state), _size(rng)
    logs = [0] * (state[name] + 2) + [size, pick(rng, 0, size)]
    return Form(form.model, [*form.factors, Factor(name, logs, start=-2, ratio=1)])


def one_ratio(rng, form, state):
    """One factor's ratio is wrong, throughout or from some value on."""
    name = pick(rng, *state)
    logs = [0] * pick(rng, 1, state[name] + 3)
    return Form(form.model, [*form.factors, Factor(name, logs, start=-2, ratio=1 + _size(rng) / 2)])


def tilt(rng, form, state):
    """Several ratios are wrong alike, which moves among those automata cannot show."""
    ratio, names = 1 + _size(rng) / 2, list(state)[: rng.integers(1, 3)]
    return Form(form.model, [*form.factors, *(Factor(n, start=-2, ratio=ratio) for n in names)])


def short_factor(rng, form, state):
    """The certificate's set is too small: a factor is 0 from some value on."""
    name = pick(rng, *state)
    return Form(form.model, [*form.factors, Factor(name, [0] * (state[name] + 3), start=-2)])


def one_rate(rng, form, state):
    scale = where(_test(rng, state), 1 + _size(rng), 1)
    model = _with_rule(rng, form.model, lambda own: [own._replace(weight=own.weight * scale)])
    return Form(model, form.factors)


def tighter_guard(rng, form, state):
    test = ~_test(rng, state)
    model = _with_rule(rng, form.model, lambda own: [own._replace(guard=own.guard & test)])
    return Form(model, form.factors)


def looser_guard(rng, form, state):
    def loosen(own):
        tests = conjuncts(own.guard)
        dropped = rng.integers(max(1, len(tests)))
        return [own._replace(guard=all_of(*tests[:dropped], *tests[dropped + 1 :]))]

    return Form(_with_rule(rng, form.model, loosen), form.factors)


def wall(rng, form, state):
    """No move crosses one level. The factors may still balance, on a set that is too large."""
    name = pick(rng, *state)

    def walled(own):
        new = dict(own.updates).get(name, var(name))
        below, stays = var(name) <= state[name], new <= state[name]
        return own._replace(guard=own.guard & ((below & stays) | (~below & ~stays)))

    events = [
        event._replace(parts=tuple(tuple(map(walled, part)) for part in event.parts))
        for event in form.model.events
    ]
    return Form(replace(form.model, events=tuple(events)), form.factors)


def stray_move(rng, form, state):
    name = pick(rng, *state)
    stray = rule(abs(_size(rng)), _test(rng, state), {name: pick(rng, 0, 1, var(name) + 1)})
    if form.model.time == "discrete":
        return one_rate(rng, form, state)
    events = (*form.model.events, Event("stray", ((stray,),)))
    return Form(replace(form.model, events=events), form.factors)


def split_rule(rng, form, state):
    """The same chain, written in two cases."""
    test = _test(rng, state)

    def split(own):
        return [own._replace(guard=own.guard & case) for case in (test, ~test)]

    return Form(_with_rule(rng, form.model, split), form.factors)


def assertion(rng, form, state):
    shifted = {name: value + int(rng.integers(3)) for name, value in state.items()}
    claim = Assertion(~_test(rng, shifted), "the assertion fails")
    return Form(replace(form.model, assertions=(claim,)), form.factors)


def unchanged(rng, form, state):
    return form


OF_THE_CERTIFICATE = one_value, one_value, one_ratio, tilt, short_factor
OF_THE_TEXT = split_rule, assertion
OF_THE_MODEL = one_rate, one_rate, tighter_guard, looser_guard, wall, stray_move, *OF_THE_TEXT


def _algebraic(spaces, certificate):
    finding = methods._attempt(lambda: methods._by_algebra(spaces, certificate))
    if isinstance(finding, Undecided):
        return methods._around_holes(spaces, certificate)
    return finding


METHODS = {
    "algebraic": _algebraic,
    "diagram": methods._on_diagram,
    "exhaustive": lambda spaces, certificate: methods._by_listing(spaces, certificate, 3000),
}


@dataclass
class Tally:
    """`faults` lists false certificates and disagreements, as `(kind, what happened)`."""

    trials: int = 0
    decisions: Counter = field(default_factory=Counter)
    faults: list = field(default_factory=list)

    def add(self, other):
        self.trials += other.trials
        self.decisions += other.decisions
        self.faults += other.faults


def hunt(seed, number, trials=TRIALS_PER_MODEL):
    """The trials on one random model: as it is, with wrong factors, and then mutated itself."""
    rng = np.random.default_rng([seed, number])
    family = list(FAMILIES)[number % len(FAMILIES)]
    form, tally = FAMILIES[family](rng), Tally()
    world, spaces = truth(form.model), Spaces(form.model, Budget())
    for trial in range(trials):
        mutations = (OF_THE_CERTIFICATE if trial < 6 else OF_THE_MODEL) if trial else [unchanged]
        mutate, (model, factors), mutated = _mutation(rng, mutations, form, world)
        own = mutated, spaces if model is form.model else Spaces(model, Budget())
        title = f"seed {seed}, model {number} ({family}), trial {trial} ({mutate.__name__})"
        tally.trials += 1
        # A change to a very slow flow spoils a form by less than the judge can see.
        is_subtle = world.is_stiff and mutate in OF_THE_MODEL and mutate not in OF_THE_TEXT
        for name, outcome, fault in _trial(rng, *own, Certificate(factors)):
            tally.decisions[name, outcome] += 1
            if fault is not None and not (is_subtle and outcome == "refuted"):
                tally.faults.append((fault[0], f"{title}: the {name} check {fault[1]}"))
    return tally


def _mutation(rng, mutations, form, world):
    """A mutation, the form that it gives, and the truth about that; None for a model in error."""
    while True:
        mutate = pick(rng, *mutations)
        mutant = mutate(rng, form, _rare_state(rng, world))
        try:
            return mutate, mutant, world if mutant.model is form.model else truth(mutant.model)
        except ModelError:
            return mutate, mutant, None
        except Ambiguous:
            continue


def _trial(rng, world, spaces, certificate):
    error = np.inf if world is None else world.error(certificate)
    for name, method in METHODS.items():
        is_listable = spaces.is_bounded if world is None else world.is_finite
        if name != "algebraic" and not is_listable:
            continue
        if name == "diagram" and spaces.model.time == "discrete":
            continue
        try:
            finding = methods._attempt(lambda method=method: method(spaces, certificate))
        except InputError as problem:
            yield name, "model in error", world and ("disagreement", f"blames the model: {problem}")
        except NoSteadyState as problem:
            unfounded = world is None or world.is_finite or error > WRONG
            yield name, "no steady state", ("disagreement", str(problem)) if unfounded else None
        else:
            outcome = type(finding).__name__.lower()
            yield name, outcome, _fault(rng, name, finding, error, world, spaces, certificate)


def _fault(rng, name, finding, error, world, spaces, certificate):
    if isinstance(finding, Refuted) and error < RIGHT:
        # The algebra's set may hold unreachable states, where a true form need not balance.
        if name == "algebraic" and (world.is_finite or not world.fills(spaces.ranges)):
            return None
        return "disagreement", f"refutes a true form: {finding.reason}"
    if not isinstance(finding, Accepted):
        return None
    if error > WRONG:
        return "false certificate", f"accepts an error of {error:.3g}"
    count = world.size if world.is_finite else np.inf
    if finding.states not in (count, None):
        return "disagreement", f"counts {finding.states} states, not {count}"
    for function in _functions(rng, spaces.model, world) if world.holds(certificate) else ():
        try:
            mean = finding.distribution().expect([function])[0]
        except LimitError:
            continue
        right = world.mean(function, certificate)
        if not abs(mean - right) <= 1e-7 * world.mean(_size_of(function), certificate) + 1e-13:
            return "disagreement", f"gives {mean} for the mean of {function}, not {right}"
    return None


def _size_of(function):
    return where(function < 0, -function, function)


def _functions(rng, model, world):
    """A mean, a throughput, and something signed, undefined in places, or on a sub-total."""
    x, y = (var(pick(rng, *model.index)) for _ in range(2))
    odd = (
        (x - 1) * (y - 2),
        where(x > 0, y / x, 0),
        where(x + y > 0, x / (x + y), 0),
        (x + y >= 2) * x,
        x > y,
        _test(rng, _rare_state(rng, world)),
    )
    return x, pick(rng, *model.events).weight, pick(rng, *odd)
