name: Calming a Van der Pol oscillator
description: >
  Optimal control by direct transcription. A limited force brings the
  oscillator to rest from x = 1, and its velocity may not fall below -0.4. The
  trapezoidal rule turns the dynamics into two sparse equations for each time
  step. The expected values are IPOPT's, on the same grid.
parameters:
  N: 100
  h: 10/N
variables:
  x[0..N]: 0
  v[0..N]: {lower: -0.4}
  force[1..N]: {lower: -0.75, upper: 0.75}
define:
  a[k in 0..N]: (1 - x[k]^2)*v[k] - x[k]
  unrest[k in 0..N]: x[k]^2 + v[k]^2
minimize: h*sum((unrest[k-1] + unrest[k])/2 + force[k]^2 for k in 1..N)
constraints:
  displaced: x[0] == 1
  released: v[0] == 0
  motion[k in 1..N]: x[k] - x[k-1] == h*(v[k-1] + v[k])/2
  momentum[k in 1..N]: v[k] - v[k-1] == h*((a[k-1] + a[k])/2 + force[k])
report:
  first_force: force[1]
  x_at_time_2: x[floor(N/5)]
expect:
  objective: 3.36476676
  values: {first_force: -0.06724183, x_at_time_2: 0.43401678}
