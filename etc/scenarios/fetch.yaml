# An HTN task. The store's door turns out to be shut, so the robot plans again, and tries the lab.
robot: porter.toml
plan: ../missions/fetch.yaml
arrive_at: [office]
things:
  - {outline: [[2.7, 6.47], [3.8, 6.47], [3.8, 6.53], [2.7, 6.53]], surface: rough}
