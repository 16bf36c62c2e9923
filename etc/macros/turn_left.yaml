do: turn
with: {angle_deg: 60}
