performs: move
parameters: [robot, from, to]
and:
  - final: [not lost, not bumped]
  - {do: drive_near, with: {place: $to}, during: [not lost, not bumped]}
