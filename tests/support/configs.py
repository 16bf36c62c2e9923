MINIMAL = """\
[robot]
name = "r0"
radius_m = 0.17
max_speed_m_s = 0.4
map = "office.yaml"
start = { x_m = 1.0, y_m = 1.0, heading_deg = 0 }
state_dir = "state"

[places]
lobby = [5.0, 4.0]

[base]
driver = "arduino"
port = "tty"
wheel_radius_m = 0.05
track_m = 0.30
ticks_per_turn = 2000

[[sonar]]
driver = "arduino"
pin = 4
pose = { x_m = 0.15, y_m = 0.0, heading_deg = 0 }
beam_deg = 30
max_range_m = 4.0

[network]
listen = "127.0.0.1:0"
key = "fleet.key"

[planner]
cpu_share = 1.0
memory_mb = 100
"""
