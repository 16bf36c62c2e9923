# Each seed draws a start, a far goal and some clutter. Try it on your own map with --map.
robot: ../robots/ring.toml
plan: ../missions/trip.yaml
trip: {at_least_m: 15, clutter: 6}
time_limit_s: 900
