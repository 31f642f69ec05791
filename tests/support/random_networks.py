"""Seeded random queueing networks, as the dicts that their YAML files hold."""

import random

import yaml

import prodform


def load(spec):
    return prodform.loads(yaml.safe_dump(spec, sort_keys=False))


def _row(rng, targets, total=1.0):
    weights = {target: rng.uniform(0.2, 1) for target in targets}
    return {target: total * weight / sum(weights.values()) for target, weight in weights.items()}


def _rate(rng):
    return round(rng.uniform(0.5, 4), 2)


def _routing(rng, stops, total=1.0):
    """A ring with chords, so that every stop leads to every other."""
    ring = dict(zip(stops, stops[1:] + stops[:1], strict=True))
    return {s: _row(rng, [ring[s], *rng.sample(stops, rng.randint(0, 1))], total) for s in stops}


def _station(rng, name):
    station = {"rate": _rate(rng), "discipline": rng.choice(["fcfs", "ps", "lcfs-pr"])}
    station["servers"] = rng.choice([1, 1, 2, 3, "inf"])
    if rng.random() < 0.25:
        station["rate"] = f"{station['rate']} * (1 + 2 * {name}) / (2 + {name})"
    return station


def bcmp(seed, *, closed=2, opened=0, most=2, stations=3):
    """A network that meets the conditions of the BCMP theorem. One class may switch."""
    rng = random.Random(seed)
    names = [f"s{i}" for i in range(stations)]
    spec = {"stations": {name: _station(rng, name) for name in names}, "classes": {}}
    for number in range(closed + opened):
        visited = rng.sample(names, rng.randint(2, stations))
        entry = spec["classes"][f"c{number}"] = {}
        if number < closed:
            entry["population"] = {visited[0]: rng.randint(1, most)}
        else:
            entry["arrivals"] = {visited[0]: _rate(rng) / 60}
        entry["routing"] = _routing(rng, visited, 1 if number < closed else 0.6)
        if rng.random() < 0.3:
            row, other = entry["routing"][visited[0]], rng.choice(names)
            entry["routing"][visited[0]] = {t: p / 2 for t, p in row.items()}
            entry["routing"][visited[0]][f"{other}/d{number}"] = sum(row.values()) / 2
            spec["classes"][f"d{number}"] = {"routing": {other: {f"{visited[1]}/c{number}": 1}}}
    for entry in spec["classes"].values():
        free = [n for n, station in spec["stations"].items() if station["discipline"] != "fcfs"]
        entry["rate"] = {n: f"{_rate(rng) / 2} * ({spec['stations'][n]['rate']})" for n in free}
    return spec


def disturbed(seed):
    """A closed network with several classes, and perhaps a feature that breaks the theorem."""
    rng, spec = random.Random(seed), bcmp(seed)
    name, other = rng.sample(list(spec["stations"]), 2)
    feature = rng.choice(["means", "repeat", "skip", "region", "reads", "phases"])
    starts = {start for entry in spec["classes"].values() for start in entry.get("population", ())}
    empty = [station for station in spec["stations"] if station not in starts]
    if feature == "means":
        spec["classes"]["c0"]["rate"][name] = _rate(rng)
    elif feature == "reads":
        spec["stations"][name]["rate"] = f"1 + {other}"
    elif feature == "phases":
        changed = {name: spec["stations"][name] | {"servers": 2, "rate": 5}}
        spec["phases"] = {"a": {"switch": {"b": 1}}, "b": {"switch": {"a": 2}, "stations": changed}}
    elif feature == "region":
        spec["regions"] = {"hall": {"stations": empty, "limit": rng.randint(1, 2)}}
    else:
        spec["stations"][empty[0]] |= {"capacity": rng.randint(1, 2), "when_full": feature}
    return spec


def ordered(seed):
    """Closed classes at single servers, where overtaking is rare."""
    rng = random.Random(seed)
    spec = bcmp(seed, closed=rng.randint(2, 3), stations=rng.randint(2, 3))
    for name, station in spec["stations"].items():
        station["servers"] = rng.choice([1, 1, 1, 2])
        if station["discipline"] == "ps":
            station["discipline"] = "lcfs-pr"
        starts = [entry.get("population", {}).get(name, 0) for entry in spec["classes"].values()]
        if rng.random() < 0.2:
            station |= {"capacity": max(sum(starts), 1), "when_full": "skip"}
    if rng.random() < 0.2:
        name = rng.choice(list(spec["stations"]))
        spec["stations"][name].pop("capacity", None)
        spec["stations"][name].pop("when_full", None)
        spec["classes"]["resident"] = {"population": {name: 1}, "routing": {name: {name: 1}}}
    return spec


def finite_open(seed):
    """One class, finite room everywhere, with signals and perhaps phases."""
    rng = random.Random(seed)
    names = ["a", "b", "c"]

    def regime():
        stations = {name: _station(rng, name) for name in names}
        for station in stations.values():
            station["capacity"] = rng.randint(1, 3)
            station["when_full"] = rng.choice(["drop", "repeat", "skip"])
        return {
            "stations": stations,
            "arrivals": {"a": _rate(rng), rng.choice(names): f"2 / (1 + {rng.choice(names)})"},
            "routing": _routing(rng, names, 0.6),
            "signals": [_signal(rng, names) for _ in range(rng.randint(0, 3))],
        }

    spec = regime()
    if rng.random() < 0.3:
        spec["phases"] = {"day": {"switch": {"night": "1 + a"}}}
        spec["phases"]["night"] = regime() | {"switch": {"day": _rate(rng)}}
    return spec


def _signal(rng, names):
    signal = rng.choice([{"rate": _rate(rng)}, {"from": rng.choice(names), "probability": 0.1}])
    signal |= rng.choice(
        [
            {"remove": rng.choice(names)},
            {"remove": rng.choices(names, k=rng.randint(2, 3))},
            {"remove": rng.choice(names), "batch": rng.choice(["all", {1: 0.3, 2: 0.7}])},
            {"add": rng.choice(names)},
        ]
    )
    return signal | ({"add": rng.choice(names)} if rng.random() < 0.4 else {})


def finite_closed(seed):
    """One closed class, with blocking or with a region."""
    rng = random.Random(seed)
    names = ["a", "b", "c", "d"]
    spec = {"stations": {name: _station(rng, name) for name in names}}
    spec |= {"population": {"a": rng.randint(2, 5)}, "routing": _routing(rng, names)}
    if rng.random() < 0.5:
        spec["regions"] = {"hall": {"stations": rng.sample(names[1:], 2), "limit": 2}}
        spec["stations"]["b"]["rate"] = "3 / (1 + hall)"
    else:
        for name in names[1:]:
            rule = rng.choice(["repeat", "skip", "skip"])
            spec["stations"][name] |= {"capacity": rng.randint(1, 2), "when_full": rule}
    return spec


def lossy_classes(seed):
    """Two open classes in a line of stations with finite room."""
    rng = random.Random(seed)
    names = ["a", "b"][: rng.randint(1, 2)]
    stations = {name: _station(rng, name) | {"capacity": rng.randint(1, 3)} for name in names}
    classes = {
        job: {
            "arrivals": {rng.choice(names): _rate(rng)},
            "routing": {"a": {names[-1]: 0.5}} if rng.random() < 0.5 else {},
            "rate": {name: _rate(rng) for name in names if rng.random() < 0.3},
        }
        for job in ("x", "y")
    }
    return {"stations": stations, "classes": classes}
