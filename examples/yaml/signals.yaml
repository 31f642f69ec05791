# A G-network: signals cancel and move jobs, and the steady state is still a product.
stations:
  intake: {rate: 5}
  worker: {rate: 3}
  archive: {rate: 4}
arrivals: {intake: 3}
routing:
  intake: {worker: 0.7}
  worker: {archive: 0.5}
signals:
  - {rate: 0.4, remove: worker}                                     # a cancellation
  - {from: intake, probability: 0.1, remove: worker, add: archive}  # a trigger
  - {rate: 0.05, remove: archive, batch: all}                       # a catastrophe
