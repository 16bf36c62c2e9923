do: wait
with: {duration_s: 2}
