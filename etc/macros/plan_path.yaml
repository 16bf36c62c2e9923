parameters: [place]
initial: [not lost]
final: [path_to $place]
do: plan_path
with: {place: $place}
