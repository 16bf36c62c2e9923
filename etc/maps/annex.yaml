# The short way to the lab is through a door that may be ajar. The long way is round the store.
boundary: [[0, 0], [13, 0], [13, 14], [4, 14], [4, 3], [0, 3]]
obstacles:
  - [[5.6, 3], [11.4, 3], [11.4, 12.4], [5.6, 12.4]]  # the store
  - [[9, 0], [9.1, 0], [9.1, 1], [9, 1]]
  - [[9, 2], [9.1, 2], [9.1, 3], [9, 3]]
places: {dock: [1, 1.5], lab: [11.5, 1.5]}
gates:
  door: {between: [[9.05, 1], [9.05, 2]], width_m: 0.55, spread_m: 0.3}
