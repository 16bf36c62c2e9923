# A reconstruction of the experiment in MARIE's paper, from its text.
robot: ../robots/arduino.toml
plan: ../missions/hallway.yaml
arrive_at: [hall, stairs]
time_limit_s: 300
surface: rough  # brick
finishes:
  # Metal doorposts at the first turn
  - {surface: smooth, outline: [[1.0, -0.25], [2.2, -0.25], [2.2, 0.05], [1.0, 0.05]]}
  # Glass doors: opposite the lab, and along both sides
  - {surface: smooth, outline: [[1.1, 1.5], [2.1, 1.5], [2.1, 1.7], [1.1, 1.7]]}
  - {surface: smooth, outline: [[5.9, -0.2], [7.0, -0.2], [7.0, 0.05], [5.9, 0.05]]}
  - {surface: smooth, outline: [[10.9, -0.2], [12.7, -0.2], [12.7, 0.05], [10.9, 0.05]]}
  - {surface: smooth, outline: [[8.4, 1.55], [9.5, 1.55], [9.5, 1.8], [8.4, 1.8]]}
  # Painted walls in the hall
  - {surface: plain, outline: [[15.1, -2.6], [20.1, -2.6], [20.1, 4.1], [15.1, 4.1]]}
things:
  # Fire extinguishers: two by the walls, and one left standing in the way
  - outline: [[4.92, 0.05], [5.0, 0.0], [5.08, 0.05], [5.08, 0.14], [5.0, 0.19], [4.92, 0.14]]
  - outline: [[9.92, 1.46], [10.0, 1.41], [10.08, 1.46], [10.08, 1.55], [10.0, 1.6], [9.92, 1.55]]
  - outline: [[15.72, 1.0], [15.8, 0.95], [15.88, 1.0], [15.88, 1.09], [15.8, 1.14], [15.72, 1.09]]
