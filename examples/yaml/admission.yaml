# A connection pool admits 12 requests at a time. The chain is small enough to solve exactly;
# `--solver brandwajn` bounds its decomposition instead, and scales to any population.
parameters: {clients: 40, connections: 12}
stations:
  think: {servers: inf, service_time: 2}
  parser: {rate: 45}
  storage: {rate: 12, servers: 2}
population: {think: clients}
routing:
  think: {parser: 1}
  parser: {storage: 0.55, think: 0.45}
  storage: {parser: 1}
regions:
  pool: {stations: [parser, storage], limit: connections}
