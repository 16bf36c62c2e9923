parameters: [place]
initial: [path_to $place]
final: [at $place]
do: drive_path
with: {place: $place}
