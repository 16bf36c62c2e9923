# The two-line goal, in a building that is just as its map says.
robot: ../robots/arduino.toml
plan: ../missions/errand.yaml
time_limit_s: 300
