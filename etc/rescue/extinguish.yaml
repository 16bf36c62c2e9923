performs: extinguish
parameters: [robot, extinguisher, from, to]
do: spray
with: {thing: $extinguisher, toward: $to}
