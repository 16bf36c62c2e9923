# The robot has no camera, so it only marks the time that a take would last.
performs: film
parameters: [rover, objective]
do: wait
with: {duration_s: 3}
