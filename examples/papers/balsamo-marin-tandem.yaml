# Balsamo and Marin (2010): two queues in tandem, whose arrival rate depends on how many customers
# they hold together. The steady state is proportional to
#   arrival(0) * arrival(1) * ... * arrival(first + second - 1) / (3^first * 4^second).
name: Balsamo and Marin's tandem
stations:
  first: {rate: 3}
  second: {rate: 4}
arrivals: {first: 2 + 6 / (1 + first + second)}
routing:
  first: {second: 1}
