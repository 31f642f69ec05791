# Two unbounded queues in series. Each event has one rule.
format: 1
name: tandem
parameters: {lambda: 2}

automata:
  cpu: {}
  disk: {}

events:
  - {action: arrive, rate: lambda, update: {cpu: cpu + 1}}
  - {action: compute, when: cpu > 0, rate: 5, update: {cpu: cpu - 1, disk: disk + 1}}
  - {action: leave, when: disk > 0, rate: 3, update: {disk: disk - 1}}

measures:
  - {name: jobs, value: cpu + disk}
  - {kind: response_time, name: system, divide: mean.jobs, by: throughput.leave}
