# Planner9's rescue. Two robots put out the fires in the doorways, and bring a medical kit to a5.
robot: rescuer.toml
others:
  r1: {x_m: 6.7, y_m: 6.7, heading_deg: 180}
plan: ../missions/rescue.yaml
props:
  things: {e0: a0, e1: a1, e2: a2, e3: a2, o0: a0}
  deliver: {o0: a5}
  fires:
    - [[3.9, 5.5], [4.1, 5.5], [4.1, 6.5], [3.9, 6.5]]
    - [[7.9, 5.5], [8.1, 5.5], [8.1, 6.5], [7.9, 6.5]]
    - [[3.9, 1.5], [4.1, 1.5], [4.1, 2.5], [3.9, 2.5]]
    - [[1.5, 7.9], [2.5, 7.9], [2.5, 8.1], [1.5, 8.1]]
    - [[5.5, 7.9], [6.5, 7.9], [6.5, 8.1], [5.5, 8.1]]
    - [[5.5, 3.9], [6.5, 3.9], [6.5, 4.1], [5.5, 4.1]]
