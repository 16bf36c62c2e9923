# A timed plan for two robots, sent to the first.
robot: ../robots/arduino.toml
others:
  r1: {x_m: 6.7, y_m: 6.7}
plan: ../missions/handover.yaml
config:
  robot: {map: ../maps/rescue.yaml, start: {x_m: 1.3, y_m: 6.7}}
