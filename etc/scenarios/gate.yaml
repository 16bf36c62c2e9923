# Each seed draws the door's true width. The robot moves while it decides where to look from.
robot: ../robots/arduino.toml
plan: ../missions/lab.yaml
config:
  robot: {map: ../maps/annex.yaml, start: {x_m: 1, y_m: 1.5}}
