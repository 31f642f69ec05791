format: 1
parameters: {load: 2}
stations:
  front: {discipline: ps, servers: 2}
  back: {rate: 6}
classes:
  read:
    arrivals: {front: load}
    service_time: {front: 0.2}
    routing: {front: {back: 0.5}}
  write:
    arrivals: {front: 1}
    service_time: {front: 0.5}
    routing: {front: {back: 1}}
