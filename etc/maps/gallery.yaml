# A hall with a partition and two plinths. Planning with no robot starts r0 at its place.
boundary: [[0, 0], [11, 0], [11, 7], [0, 7]]
obstacles:
  - [[5.4, 0], [5.6, 0], [5.6, 3], [5.4, 3]]
  - [[2.6, 4.4], [3.4, 4.4], [3.4, 5.2], [2.6, 5.2]]
  - [[8.2, 1.2], [9.2, 1.2], [9.2, 2.2], [8.2, 2.2]]
places: {r0: [1, 1], statue: [3, 4.8], fountain: [8.7, 1.7], mural: [7, 7]}
