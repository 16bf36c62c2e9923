initial: [wall_on left]
during: [not blocked]
do: follow_wall
with: {side: left, distance_m: 1}
