# Verchère's theorem, on Fourneau's example: a Jackson network that turns into a G-network with
# triggers and negative customers. In both phases the loads are 0.5, 0.4 and 0.25.
stations:
  a: {rate: 4}
  b: {rate: 5}
  c: {rate: 4}
phases:
  jackson:
    switch: {gelenbe: 1}
    arrivals: {a: 2, b: 1, c: 0.5}
    routing:
      a: {b: 0.5}
      b: {c: 0.25}
  gelenbe:
    switch: {jackson: 3}
    arrivals: {a: 2, b: 1.7, c: 1.05}
    routing:
      a: {b: 0.25}
    signals:
      - {from: a, probability: 0.25, remove: b, add: c}
      - {from: b, probability: 0.5, remove: c}
