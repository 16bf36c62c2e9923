performs: take
parameters: [robot, item, room]
do: grip
with: {thing: $item}
