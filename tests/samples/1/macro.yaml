name: inspect
parameters: [place]
initial: [at $place]
turn_on: [inspected $place]
do: turn
with: {angle_deg: 20}
