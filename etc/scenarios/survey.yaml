# Three things to film while driving past. The robot chooses the order, and where to pass each.
robot: ../robots/arduino.toml
plan: ../missions/survey.yaml
takes:
  action: film
  of: [statue, fountain, mural]
  distance_m: [1.2, 2.5]
  angle_deg: 90
  speed_m_s: 0.4
  duration_s: 3
config:
  robot: {map: ../maps/gallery.yaml, start: {x_m: 1, y_m: 1}}
  repair: {macros: [../camera], max_picks: 8}
  tasks:
    domains: [../domains/survey.hddl]
    objects: {rover: [r0], objective: [statue, fountain, mural]}
