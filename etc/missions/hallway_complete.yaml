# The hallway with every step spelt out beforehand, so that it needs no on-line planner.
name: hallway
and:
  - {do: plan_path, with: {place: hallway}}
  - {do: drive_path, with: {place: hallway}}
  - {do: follow_wall, with: {side: right, distance_m: 10, gap_m: 0.4, speed_m_s: 0.4}}
  - {do: plan_path, with: {place: hall}}
  - {do: drive_path, with: {place: hall}}
