boundary: [[0, 0], [8, 0], [8, 5], [0, 5]]
obstacles:
  - [[3, 0], [3.2, 0], [3.2, 4], [3, 4]]
places: {dock: [1, 1], desk: [2, 1]}
areas: {bay: [[0, 0], [2, 0], [2, 2], [0, 2]]}
gates:
  door: {between: [[3.1, 4], [3.1, 5]], width_m: 0.8, spread_m: 0.1, stays_s: 600}
