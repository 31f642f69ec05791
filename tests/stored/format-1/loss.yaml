links: {trunk: 6}
routes:
  gold: {rate: 2, uses: [trunk]}
  plain: {rate: 3, holding_time: 0.5, uses: {trunk: 2}, reserve: 1}
