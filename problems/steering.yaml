name: Steering a mass from rest to rest
description: >
  Optimal control. A unit mass moves a given distance in one unit of time, with
  the least integral of the squared force. The force is linear between 21
  values. By Pontryagin's principle the best of all forces is
  distance*(6 - 12*t), with an effort of 12*distance^2.
parameters:
  distance: 1
  grid[k in 0..20]: k/20
variables:
  u[0..20]: 0
odes:
  force: interp(t, grid, u)
  dx/dt: v
  dv/dt: force
  deffort/dt: force^2
  x(0): 0
  v(0): 0
  effort(0): 0
minimize: effort(1)
constraints:
  arrives: x(1) == distance
  stops: v(1) == 0
report:
  first_force: force(0)
  top_speed: v(0.5)
expect:
  objective: 12*distance^2
  values: {first_force: 6*distance, top_speed: 1.5*distance}
