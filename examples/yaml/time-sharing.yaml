# Two closed classes and an open one. Browsing customers sometimes switch class to buy.
parameters: {customers: 25}
stations:
  users: {servers: inf}
  cpu: {discipline: ps, servers: 2}
  disk: {service_time: 0.02}        # FCFS, so every class has the same mean
classes:
  browse:
    population: {users: customers}
    service_time: {users: 4, cpu: 0.05}
    routing:
      users: {cpu: 1}
      cpu: {disk: 0.5, users: 0.4, cpu/buy: 0.1}
      disk: {cpu: 1}
  buy:
    service_time: {cpu: 0.25}
    routing:
      cpu: {users/browse: 1}
  report:
    population: 2
    service_time: {cpu: 0.1}
    visits: {cpu: 5, disk: 4}
  backup:
    arrivals: 0.5
    visits: {disk: 12}
