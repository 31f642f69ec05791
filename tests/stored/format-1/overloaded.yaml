stations:
  desk: {rate: 1}
arrivals: {desk: 2}
