format: 1
name: modules
time: continuous
automata:
  a: {high: 2, group: left}
  b: {high: 1, group: left}
  up: {states: ['false', 'true'], group: right}
events:
- {action: in, when: a < 2, rate: 1, update: {a: a + 1}}
- {action: pass, when: a > 0 & b = 0, rate: 2, update: {a: a - 1, b: 1}}
- {action: out, when: b = 1, rate: 3, update: {b: 0}}
- {rate: 'up = 1 ? 1 : 4', update: {up: 'up != 1 ? 1 : 0'}}
default_measures: false
measures:
- {kind: mean, name: a, value: a}
- {kind: mean, name: b, value: b}
- {kind: mean, name: up, value: up}
- {kind: probability, name: idle, value: a = 0 & up != 1}
- {kind: throughput, name: in, flows: [in]}
- {kind: throughput, name: pass, flows: [pass]}
- {kind: throughput, name: out, flows: [out]}
