name: Six-hump camel back
description: >
  A function with six local minima, two of them global. The declared start
  leads to a poor one; the further start, or --multistart, finds the best.
variables:
  x: {start: 1.7, lower: -3, upper: 3}
  y: {start: 0.6, lower: -2, upper: 2}
minimize: (4 - 2.1*x^2 + x^4/3)*x^2 + x*y + (4*y^2 - 4)*y^2
starts:
  - {x: 0.2, y: -0.5}
expect:
  objective: -1.0316285
