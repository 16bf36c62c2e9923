name: handover
within: [0, 90]
parallel:
  - choose:
      - {name: short-way, final: [at a1], within: [0, 70]}
      - {name: stay, do: wait, with: {duration_s: 75}, within: [75, 80]}
  - robot: r1
    sequence:
      - {name: stand-by, do: wait, with: {duration_s: 3}, within: [3, 20]}
      - {name: make-room, final: [at a2]}
