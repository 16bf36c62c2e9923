name: round
initial: [at dock]
during: [not battery_low]
turn_off: [inspected desk]
and:
  - final: [inspected desk]
  - action: [{do: back_up}, {do: wait, with: {duration_s: 30}}]
    until: first
  - or: [{final: [at dock]}, {final: [at hall]}]
    max_retries: 2
  - within: [0, 60]
    parallel:
      - sequence: [{robot: r0, do: wait, with: {duration_s: 1}, within: [1, .inf]}]
      - choose: [{do: wait, with: {duration_s: 0.5}}]
    end: together
