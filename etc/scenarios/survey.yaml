# Three things to film while driving past. The robot chooses the order, and where to pass each.
robot: surveyor.toml
plan: ../missions/survey.yaml
takes:
  action: film
  of: [statue, fountain, mural]
  distance_m: [1.2, 2.5]
  angle_deg: 90
  speed_m_s: 0.4
  duration_s: 3
