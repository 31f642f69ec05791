# A line with finite room whose second machine breaks down. It has no product form.
stations:
  cutter: {rate: 3, capacity: 4}
  press: {rate: 4, capacity: 3, when_full: repeat}
arrivals: {cutter: 2}
routing:
  cutter: {press: 1}
phases:
  working: {switch: {broken: 0.05}}
  broken:
    switch: {working: 0.45}
    stations:
      press: {rate: 0, capacity: 3, when_full: repeat}
