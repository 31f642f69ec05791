# A loss network: a call holds circuits on each link of its route, or is lost.
links: {east: 12, west: 10}
routes:
  local: {rate: 6, uses: [east]}
  through: {rate: 2, uses: [east, west]}
  video: {rate: 0.4, holding_time: 2.5, uses: {west: 3}}
