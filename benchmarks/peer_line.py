"""LINE on one network: `peer_line.py FILE.npz SETTING` prints the means and its solve time."""

import json
import sys
import time

import line_solver as line
import numpy as np


def jackson(arrivals, rates, routes):
    model = line.Network("jackson")
    source = line.Source(model, "source")
    queues = [line.Queue(model, f"q{i}", line.SchedStrategy.FCFS) for i in range(rates.size)]
    sink, job = line.Sink(model, "sink"), line.OpenClass(model, "job")
    source.setArrival(job, line.Exp(arrivals.sum()))
    routing = model.initRoutingMatrix()
    leaving = 1 - np.bincount(routes[:, 0].astype(int), routes[:, 2], rates.size)
    for queue, rate, arriving, out in zip(queues, rates, arrivals, leaving, strict=True):
        queue.setService(job, line.Exp(rate))
        routing.set(job, job, source, queue, arriving / arrivals.sum())
        routing.set(job, job, queue, sink, out)
    for origin, target, chance in routes:
        routing.set(job, job, queues[int(origin)], queues[int(target)], chance)
    model.link(routing)
    return model, slice(1, None)


def closed(populations, times):
    model = line.Network("closed")
    stations = [line.Delay(model, "s0")]
    stations += [line.Queue(model, f"s{i}", line.SchedStrategy.PS) for i in range(1, len(times.T))]
    jobs = [
        line.ClosedClass(model, f"c{c}", int(n), stations[0]) for c, n in enumerate(populations)
    ]
    routing = model.initRoutingMatrix()
    for job, means in zip(jobs, times, strict=True):
        for station, after, mean in zip(stations, np.roll(stations, -1), means, strict=True):
            station.setService(job, line.Exp(1 / mean))
            routing.set(job, job, station, after, 1.0)
    model.link(routing)
    return model, slice(None)


def main(path, setting):
    network = dict(np.load(path))
    if "uses" in network:
        from line_solver.api.lossn import lossn_erlangfp

        started = time.perf_counter()
        means = lossn_erlangfp(network["rates"], network["uses"], network["capacities"])[0]
    elif setting == "pfqn_mva":
        from line_solver.api.pfqn import pfqn_mva

        times, started = network["times"], time.perf_counter()
        queues = pfqn_mva(times[:, 1:].T, network["populations"], times[:, 0])[2].sum(axis=1)
        means = np.append(network["populations"].sum() - queues.sum(), queues)
    else:
        model, stations = (jackson if "routes" in network else closed)(**network)
        solver, method = setting.split("/")
        started = time.perf_counter()
        means = getattr(line, solver)(model, method=method).getAvgQLen()
        means = np.asarray(means)[stations].sum(axis=1)
    print(json.dumps({"values": means.tolist(), "solve": time.perf_counter() - started}))


if __name__ == "__main__":
    main(*sys.argv[1:])
