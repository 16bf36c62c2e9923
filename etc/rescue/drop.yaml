performs: drop
parameters: [robot, item, room]
do: release
with: {thing: $item}
