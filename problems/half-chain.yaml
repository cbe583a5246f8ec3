name: Half of Luenberger's hanging chain
description: >
  A chain of 2M equal links hangs between two hooks at one height, and settles
  where its potential energy is least. By symmetry one half is enough. theta is
  each link's angle from the vertical, and lengths are in links.
parameters:
  M: 5
  half_span: 1.25
variables:
  theta[1..M]: 0.25
minimize: -sum((M - i + 0.5)*cos(theta[i]) for i in 1..M)
constraints:
  span: sum(sin(theta)) == half_span
expect:
  objective: -12.2650417
  values:
    theta: [0.0893412, 0.1146687, 0.1598675, 0.2625363, 0.6785205]
