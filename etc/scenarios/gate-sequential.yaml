# As gate, but the robot stands while it decides.
robot: ../robots/arduino.toml
plan: ../missions/lab.yaml
config:
  robot: {map: ../maps/annex.yaml, start: {x_m: 1, y_m: 1.5}}
  gates: {schedule: sequential}
