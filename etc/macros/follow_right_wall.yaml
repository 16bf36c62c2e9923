initial: [wall_on right]
during: [not blocked]
do: follow_wall
with: {side: right, distance_m: 1}
