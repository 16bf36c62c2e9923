# MARIE's skeleton: it says where to be, and leaves nearly all of the how to the robot.
name: hallway
and:
  - final: [at hallway]
  - final: [at hallway_end]
    or:
      - do: follow_wall
        with: {side: right, distance_m: 10, gap_m: 0.4, speed_m_s: 0.4}
  - name: either end point
    or: [{final: [at hall]}, {final: [at stairs]}]
