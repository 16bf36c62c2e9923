parameters: [place]
initial: [path_to $place]
during: [not bumped, not lost]
final: [at $place]
do: drive_path
with: {place: $place}
