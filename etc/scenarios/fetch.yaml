# An HTN task. The store's door turns out to be shut, so the robot plans again, and tries the lab.
robot: ../robots/arduino.toml
plan: ../missions/fetch.yaml
arrive_at: [office]
things:
  - {outline: [[2.7, 6.47], [3.8, 6.47], [3.8, 6.53], [2.7, 6.53]], surface: rough}
config:
  robot: {map: ../maps/offices.yaml, start: {x_m: 2, y_m: 2, heading_deg: 90}}
  repair: {macros: [../actions], max_picks: 8}
  tasks:
    domains: [../domains/errands.hddl]
    objects: {robot: [r0], room: [dock, office, store, lab, hall]}
