# An open Jackson network. Try: prodform sweep web-shop.yaml --const load=2:2:14
name: web shop
parameters: {load: 10}
stations:
  web: {rate: 25, servers: 2}       # the rate is for one server
  database: {service_time: 0.04}
  payment: {rate: 3}
arrivals: {web: load}
routing:                            # what a row leaves over goes out of the network
  web: {database: 0.6, payment: 0.05}
  database: {web: 1}
