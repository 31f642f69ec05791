"""PEPA's operational semantics on plain tuples, and seeded random models to run through it.

A term is a name, ("prefix", action, (passive, rate), term), ("choice", terms),
("coop", left, actions, right), ("hide", term, actions) or ("array", term, size, actions).
A state is a term too: nothing is counted, merged or simplified.
"""

import random
from collections import Counter

import numpy as np


class Undefined(Exception):
    """The model reaches a passive transition, or adds an active rate to a passive one."""


class TooLarge(Exception):
    pass


def text(term):
    match term:
        case ("prefix", action, (passive, rate), target):
            return f"({action}, {rate}{' * infty' if passive else ''}).{text(target)}"
        case ("choice", terms):
            return f"({' + '.join(map(text, terms))})"
        case ("coop", left, actions, right):
            return f"({text(left)} <{', '.join(actions)}> {text(right)})"
        case ("hide", body, actions):
            return f"({text(body)}/{{{', '.join(actions)}}})"
        case ("array", body, size, actions):
            return f"({text(body)}[{size}][{', '.join(actions)}])"
    return term


def source(definitions, system):
    return "".join(f"{name} = {text(body)};\n" for name, body in definitions.items()) + text(system)


def _alphabet(term, definitions, seen):
    match term:
        case ("prefix", action, _, target):
            return {action} | _alphabet(target, definitions, seen)
        case ("choice", terms):
            return set().union(*(_alphabet(t, definitions, seen) for t in terms))
        case ("coop", left, _, right):
            return _alphabet(left, definitions, set()) | _alphabet(right, definitions, set())
        case ("hide", body, actions):
            return _alphabet(body, definitions, set()) - set(actions)
    if term in seen:
        return set()
    seen.add(term)
    return _alphabet(definitions[term], definitions, seen)


def _spelt_out(term, definitions):
    """Without arrays or wildcards."""
    match term:
        case ("array", body, 1, _):
            return _spelt_out(body, definitions)
        case ("array", body, size, actions):
            rest = ("array", body, size - 1, actions)
            return _spelt_out(("coop", rest, actions, body), definitions)
        case ("coop", left, actions, right):
            left, right = _spelt_out(left, definitions), _spelt_out(right, definitions)
            if actions == ("*",):
                both = _alphabet(left, definitions, set()) & _alphabet(right, definitions, set())
                actions = tuple(sorted(both))
            return "coop", left, actions, right
        case ("hide", body, actions):
            return "hide", _spelt_out(body, definitions), actions
    return term


def _apparent(moves):
    if len({passive for _, (passive, _), _ in moves}) > 1:
        raise Undefined
    return moves[0][1][0], sum(rate for _, (_, rate), _ in moves)


def _moves(term, definitions):
    match term:
        case ("prefix", action, rate, target):
            return [(action, rate, target)]
        case ("choice", terms):
            return [move for summand in terms for move in _moves(summand, definitions)]
        case ("hide", body, actions):
            return [
                ("tau" if action in actions else action, rate, ("hide", target, actions))
                for action, rate, target in _moves(body, definitions)
            ]
        case ("coop", left, actions, right):
            lefts, rights = _moves(left, definitions), _moves(right, definitions)
            moves = [(a, r, ("coop", t, actions, right)) for a, r, t in lefts if a not in actions]
            moves += [(a, r, ("coop", left, actions, t)) for a, r, t in rights if a not in actions]
            for action in actions:
                ours, theirs = ([m for m in side if m[0] == action] for side in (lefts, rights))
                if ours and theirs:
                    one, two = _apparent(ours), _apparent(theirs)
                    passive, least = min(one, two)
                    moves += [
                        (
                            action,
                            (passive, r / one[1] * s / two[1] * least),
                            ("coop", p, actions, q),
                        )
                        for _, (_, r), p in ours
                        for _, (_, s), q in theirs
                    ]
            return moves
    return _moves(definitions[term], definitions)


def _names(term):
    match term:
        case ("coop", left, _, right):
            return _names(left) + _names(right)
        case ("hide", body, _):
            return _names(body)
    return [term] if isinstance(term, str) else []


def long_run(definitions, system, limit=150):
    """The means and throughputs from the initial state, keyed by `(kind, name)`."""
    states = [_spelt_out(system, definitions)]
    index, moves = {states[0]: 0}, []
    for state in states:
        moves.append(_moves(state, definitions))
        for _, (passive, _), target in moves[-1]:
            if passive:
                raise Undefined
            if index.setdefault(target, len(states)) == len(states):
                states.append(target)
        if len(states) > limit:
            raise TooLarge
    rates = np.zeros((len(states), len(states)))
    for number, leaving in enumerate(moves):
        for _, (_, rate), target in leaving:
            rates[number, index[target]] += rate
    # Uniformise, and square until the chain has forgotten its start.
    out = rates.sum(axis=1)
    step = rates + np.diag(out.max() + 1 - out)
    for _ in range(45):
        step /= step.sum(axis=1, keepdims=True)
        step = step @ step
    measures = Counter()
    for state, leaving, probability in zip(states, moves, step[0], strict=True):
        for name in _names(state):
            measures["mean", name] += probability
        for action, (_, rate), _ in leaving:
            measures["throughput", action] += probability * rate
    return measures


def random_model(seed):
    """Definitions and a system equation. Some are undefined, and some deadlock."""
    rng = random.Random(seed)
    definitions, actions = {}, ("a", "b", "c")

    def component(letter):
        names = [f"{letter}{n}" for n in range(rng.choice([1, 2, 2, 3, 4]))]
        waits = {action: rng.choice([0, 0, 0, 0, 1, 1, 0.5]) for action in actions} | {"own": 0}
        line = rng.random() < 0.4

        def prefix(target):
            action = rng.choice([*actions, "own"])
            rate = rng.random() < waits[action], rng.choice([1, 1, 2, 0.5, 3.5])
            return "prefix", action, rate, target

        for n, name in enumerate(names):
            targets = [names[(n + 1) % len(names)], *rng.choices(names, k=rng.randrange(3))]
            targets = names[max(n - 1, 0) : n + 2] if line else targets
            summands = [prefix(t if line or rng.random() < 0.9 else prefix(t)) for t in targets]
            if n and not line and rng.random() < 0.1:
                summands += [names[0], prefix(("choice", (name, names[0])))]
            definitions[name] = ("choice", tuple(summands))
        return names

    def some_actions():
        return tuple(action for action in actions if rng.random() < 0.5)

    def subsystem(size):
        if size == 1:
            term = rng.choice(rng.choice(components))
        else:
            shared = rng.choice([(), some_actions(), some_actions(), ("*",)])
            left = rng.randrange(1, size)
            term = ("coop", subsystem(left), shared, subsystem(size - left))
        chance = rng.random()
        if chance < 0.25:
            return "array", term, rng.choice([1, 2, 2, 3]), rng.choice([(), (), some_actions()])
        return ("hide", term, (rng.choice(actions),)) if chance < 0.32 else term

    components = [component(letter) for letter in "PQR"]
    system = subsystem(rng.choice([1, 2, 2, 3, 3, 4]))
    if rng.random() < 0.6:
        clock = (("prefix", action, (False, rng.choice([1, 4])), "Clock") for action in actions)
        definitions["Clock"] = ("choice", tuple(clock))
        system = ("coop", system, actions, "Clock")
    return definitions, system
